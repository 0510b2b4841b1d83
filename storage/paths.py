"""File names as text. A name is any bytes, but a Parquet string must be UTF-8."""

import os
from collections.abc import Mapping
from typing import Any


def printable(path: str | os.PathLike[str]) -> str:
    """The path, with bytes that aren't UTF-8 written as `\\xe9`."""
    return os.fsencode(path).decode("utf-8", "backslashreplace")


def to_columns(path: str) -> dict[str, Any]:
    """`path` for people, and `path_bytes` where that alone would not find the file again."""
    text, raw = printable(path), os.fsencode(path)
    return {"path": text, "path_bytes": None if text.encode() == raw else raw}


def from_columns(row: Mapping[str, Any]) -> str:
    """The path of a row of `tracks`, as the operating system knows it."""
    return os.fsdecode(row["path_bytes"] or row["path"].encode())
