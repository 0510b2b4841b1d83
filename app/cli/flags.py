"""Flags that several commands share, so that each has one name and one meaning."""

from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

if TYPE_CHECKING:
    from beatquorum.storage.folder import StoreFolder


class Format(StrEnum):
    TABLE = "table"
    CSV = "csv"
    JSON = "json"


FormatFlag = Annotated[Format, typer.Option("--format", help="How to print the result.")]
StoreFlag = Annotated[
    str | None,
    typer.Option(
        "--store",
        metavar="STORE",
        help="The store's folder.  [default: $BEATQUORUM_STORE, or ./beatquorum-store]",
    ),
]
File = Annotated[Path, typer.Argument(metavar="FILE", readable=False, help="A music file.")]
Device = Annotated[
    str | None,
    typer.Option("--device", metavar="D", help="auto (the default), cpu, cuda, cuda:1 or mps."),
]
Members = Annotated[
    str | None,
    typer.Option(
        "--members",
        metavar="A,B",
        help="The committee.  [default: beatroot,ellis,davies,degara,klapuri,ibt]",
    ),
]
Select = Annotated[
    str | None,
    typer.Option("--select", metavar="HOW", help="How to choose among the members' beats: maxma."),
]
MinBpm = Annotated[
    float | None, typer.Option("--min-bpm", metavar="BPM", help="The slowest tempo to report.")
]
MaxBpm = Annotated[
    float | None, typer.Option("--max-bpm", metavar="BPM", help="The fastest tempo to report.")
]
Constants = Annotated[
    list[str] | None,
    typer.Option(
        "--set",
        metavar="NAME=VALUE",
        help="Change an algorithm's constant, as in ellis.tightness=100. May be repeated.",
    ),
]


def constants_from(assignments: list[str] | None) -> dict[str, str]:
    """The values of `--set`, by name."""
    for text in assignments or ():
        if "=" not in text:
            raise typer.BadParameter(f"{text!r} is not NAME=VALUE.", param_hint="--set")
    return dict(text.split("=", 1) for text in assignments or ())


def open_folder(store: str | None) -> "StoreFolder":
    """The store that `--store` means."""
    from beatquorum.storage.folder import StoreFolder, store_path

    return StoreFolder.open(store_path(store))
