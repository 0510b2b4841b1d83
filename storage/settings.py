"""The TOML settings file of `run` and `schedule`."""

import difflib
import os
import tomllib
from collections.abc import Collection, Iterable, Mapping
from pathlib import Path
from typing import Any

from .errors import InputError
from .paths import local_path, printable, refuse_url
from .text import read_text

CONFIG_VARIABLE = "BEATQUORUM_CONFIG"
#: Each setting's type, less the options of the analysis, which the caller names. A list is of
#: text, and may be given as one text.
KINDS: dict[str, type] = {
    "libraries": list,
    "store": str,
    "workers": int,
    "device": str,
    "exclude": list,
    "retry_failed": bool,
    "max_hours": float,
    "max_failed": float,
    "timeout_s": float,
    "cluster": str,
    "cron": str,
    "timezone": str,
    "port": int,
    "constants": dict,
    "deliver": list,
}
_CHOICE: dict[str, type] = {"tracks": list, "where": str, "min_confidence": float, "force": bool}
#: The keys of a `[[deliver]]` table. One for an export has `to`, and one for tags has not.
EXPORT_KINDS = _CHOICE | {"to": str, "out": str}
EXPORT_KINDS |= {"min_mma": float, "offset_ms": float, "offset_s": float}
TAG_KINDS = _CHOICE | {"bpm": bool, "serato": bool}
_ALIASES = {"library": "libraries", "set": "constants", "timeout": "timeout_s"}
_ALIASES |= {"member_timeout": "member_timeout_s"}
_EXPECTED = {
    list: "a list of texts in quotes",
    str: "a text in quotes",
    int: "a whole number",
    float: "a number",
    bool: "true or false",
    dict: "a table",
}


def settings_path(named: Path | None = None) -> Path | None:
    """The settings file that was named, or else the one that the environment names."""
    path = named or os.environ.get(CONFIG_VARIABLE)
    return local_path(path, "settings file") if path else None


def configured_store() -> str | None:
    """The store of the settings file that the environment names."""
    return read_settings(path).get("store") if (path := settings_path()) else None


def read_settings(path: Path, option_kinds: Mapping[str, type] | None = None) -> dict[str, Any]:
    """The file's settings. Relative paths in it start from its own folder.

    `option_kinds` has the types of the analysis's options. A caller that has no use for those
    leaves it out, and an unknown key is then passed over unless it looks like a slip.
    """
    kinds = KINDS | dict(option_kinds or {})
    name, text = printable(path), read_text(path, letters_matter=True)
    try:
        found = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(
            f"{name} is not valid TOML ({error}); use straight quotes, a point in decimals, and "
            "'single quotes' around Windows paths."
        ) from error
    settings: dict[str, Any] = {}
    base = path.absolute().parent
    for given, value in found.items():
        if (key := _key(given)) not in kinds:
            if option_kinds is None and not difflib.get_close_matches(key.lower(), kinds, 1, 0.8):
                continue
            raise InputError(f"{name} has an unknown setting {given!r}; {_cure(key, kinds)}")
        if key in settings:
            raise InputError(f"{name} sets {key} twice; remove one.")
        if key == "deliver":
            settings[key] = checked_deliveries(name, value, base, kinds)
        else:
            settings[key] = _checked(name, key, kinds[key], value)
    for given in settings.get("constants", ()):
        group, _, last = given.rpartition(".")
        # Below `[constants.ellis]` the line has become `ellis.workers`. Some constants share a name
        # with a setting, as `beatroot.timeout_s` does.
        if _key(last) in (KINDS.keys() - {"timeout_s"} if group else kinds):
            raise InputError(
                f"In {name}, {last} stands below [constants], so TOML takes it for a constant; "
                "the line belongs above the table."
            )
    if not 0 <= settings.get("max_failed", 0) <= 1:
        raise InputError(
            f"In {name}, max_failed must be a share from 0 to 1, not {settings['max_failed']:g}."
        )
    if "store" in settings:
        settings["store"] = _place(base, settings["store"], "store")
    if "libraries" in settings:
        settings["libraries"] = [
            _place(base, library, "library") for library in settings["libraries"]
        ]
    if "member_folders" in settings:
        settings["member_folders"] = [_from(base, folder) for folder in settings["member_folders"]]
    if checkpoint := settings.get("beat_this_checkpoint"):
        is_name = checkpoint.isidentifier() and not os.path.lexists(_from(base, checkpoint))
        settings["beat_this_checkpoint"] = checkpoint if is_name else _from(base, checkpoint)
    return settings


def checked_deliveries(
    name: str, tables: Any, base: Path, others: Iterable[str] = KINDS
) -> list[dict[str, Any]]:
    """The `[[deliver]]` tables, with their paths from `base`. `others` are the settings that
    belong above them."""
    tables = [tables] if isinstance(tables, Mapping) else tables
    if not isinstance(tables, list | tuple) or not all(isinstance(t, Mapping) for t in tables):
        raise InputError(f"In {name}, deliver must be tables, each of which starts [[deliver]].")
    return [
        _delivery(f"delivery {number} of {name}", table, base, others)
        for number, table in enumerate(tables, start=1)
    ]


def _delivery(
    name: str, table: Mapping[str, Any], base: Path, others: Iterable[str]
) -> dict[str, Any]:
    kinds, found = EXPORT_KINDS | TAG_KINDS, {}
    for given, value in table.items():
        if (key := _key(given)) in others:
            raise InputError(
                f"In {name}, {given} stands below [[deliver]], so TOML takes it for a part of that "
                "table; the line belongs above all tables."
            )
        if key not in kinds:
            raise InputError(f"In {name}, there is no key {given!r}; {_cure(key, kinds)}")
        if value is not None:
            found[key] = _checked(name, key, kinds[key], _plain(value))
    if found.get("to") == "backup":
        _check_backup(name, found.keys())
    is_export = found.keys() >= {"to", "out"} and found.keys() <= EXPORT_KINDS.keys()
    is_tagging = (found.get("bpm") or found.get("serato")) and found.keys() <= TAG_KINDS.keys()
    if not is_export and not is_tagging:
        raise InputError(
            f"In {name}, give either `to` and `out` for an export, or `bpm = true` or "
            "`serato = true` for tags; each takes a [[deliver]] table of its own."
        )
    if "offset_ms" in found:
        if "offset_s" in found:
            raise InputError(f"In {name}, the offset is set twice; remove one.")
        found["offset_s"] = found.pop("offset_ms") / 1000
    if is_export:
        found["out"] = _place(base, found["out"], "output")
    if "tracks" in found:  # Each may also be a title or an artist.
        own = ((track, _from(base, track)) for track in found["tracks"])
        found["tracks"] = [path if os.path.lexists(path) else track for track, path in own]
    return dict(sorted(found.items()))


def _check_backup(name: str, keys: Collection[str]) -> None:
    if extra := sorted(set(keys) - {"to", "out"}):
        raise InputError(
            f"In {name}, a backup copies the whole store and takes only `out`; "
            f"remove {' and '.join(extra)}."
        )
    if "out" not in keys:
        raise InputError(f"In {name}, the backup has no place; name its folder with `out`.")


def _plain(value: Any) -> Any:
    """A Python caller's paths and tuples, as TOML would give them."""
    if isinstance(value, list | tuple):
        return [_plain(one) for one in value]
    return os.fspath(value) if isinstance(value, os.PathLike) else value


def _cure(key: str, kinds: Iterable[str]) -> str:
    close = difflib.get_close_matches(key.lower(), kinds, 1)
    return f"did you mean {close[0]}?" if close else f"it may have {', '.join(kinds)}."


def _place(base: Path, path: str, what: str) -> str:
    """A path to read from or write to. Joined to `base`, a URL could no longer be told."""
    refuse_url(path, what)
    return _from(base, path)


def _from(base: Path, path: str) -> str:
    expanded = os.path.expanduser(path)  # noqa: PTH111 - Path's raises for an unknown user.
    return str((base / expanded).absolute())


def _key(given: str) -> str:
    key = given.replace("-", "_")
    return _ALIASES.get(key, key)


def _checked(name: str, key: str, kind: type, value: Any) -> Any:
    if kind is list and isinstance(value, str):
        value = value.split(",") if key == "members" else [value]
    if kind is float and type(value) is int and abs(value) < 1e300:
        value = float(value)
    texts = value if isinstance(value, list) else [value] if kind is str else []
    if type(value) is not kind or not all(isinstance(text, str) and text.strip() for text in texts):
        raise InputError(f"In {name}, {key} must be {_EXPECTED[kind]}, not {value!r}.")
    # A condition may take several lines.
    if key != "where" and not all(text.isprintable() or min(text) >= " " for text in texts):
        raise InputError(
            f"In {name}, {key} has a backslash that TOML reads as an escape ({value!r}); "
            "put it in 'single quotes'."
        )
    return _flattened(value) if isinstance(value, dict) else value


def _flattened(table: dict[str, Any]) -> dict[str, Any]:
    """`ellis.tightness = 100` is a table within the table; `"ellis.tightness" = 100` is not."""
    flat = {}
    for group, value in table.items():
        nested = isinstance(value, dict)
        flat.update({f"{group}.{k}": v for k, v in value.items()} if nested else {group: value})
    return flat
