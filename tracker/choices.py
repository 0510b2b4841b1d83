"""Checking what the user asked for, and turning it into `Options`."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import Field, fields
from importlib import import_module
from typing import Any, Literal, get_args, get_origin

from beatquorum.ops.settings import Clustering, PeakPicking, Settings
from beatquorum.tracker import members as registry
from beatquorum.tracker.options import FASTEST_BPM, SLOWEST_BPM, Options

SELECTIONS = ("maxma",)
#: Groups of constants other than the members': those of `ops`, and modules of this package.
FRONT_END: dict[str, Any] = {"peaks": PeakPicking, "clusters": Clustering}
STAGES = ("passages",)
#: The narrowest range of tempi, as a ratio, that always holds a whole number of frames.
MIN_BPM_RATIO = 1.05
_TRUTH = {"true": True, "yes": True, "1": True, "false": False, "no": False, "0": False}


class OptionError(ValueError):
    """An option has a value that can't be used."""


def make_options(
    *,
    members: str | Iterable[str] | None = None,
    select: str | None = None,
    min_bpm: float | None = None,
    max_bpm: float | None = None,
    constants: Mapping[str, Any] | None = None,
) -> Options:
    """Options in one canonical form, so that equal requests compare equal."""
    if select is not None and select not in SELECTIONS:
        raise OptionError(f"There is no selection {select!r}; use {' or '.join(SELECTIONS)}.")
    _check_tempo_range(min_bpm, max_bpm)
    overrides = sorted(_override(name, value) for name, value in (constants or {}).items())
    return Options(
        members=_committee(members),
        select=select or SELECTIONS[0],
        min_bpm=None if min_bpm is None else float(min_bpm),
        max_bpm=None if max_bpm is None else float(max_bpm),
        overrides=tuple(overrides),
    )


def front_end(options: Options) -> Settings:
    """The part of the options that the tensor stages need."""
    return Settings(**{name: options.constants(name, kind()) for name, kind in FRONT_END.items()})


def constant_groups() -> list[str]:
    """Every name that may stand before the dot in `--set GROUP.NAME=VALUE`."""
    return [*FRONT_END, *STAGES, *registry.REGISTRY]


def constants_of(group: str) -> dict[str, Field[Any]]:
    """The constants of one group, by name."""
    if group in FRONT_END:
        kind = FRONT_END[group]
    elif group in STAGES:
        kind = import_module(f"{__package__}.{group}").Constants
    else:
        kind = registry.load(group).Constants
    return {field.name: field for field in fields(kind)}


def _committee(members: str | Iterable[str] | None) -> tuple[str, ...]:
    if members is None:
        return registry.DEFAULT_COMMITTEE
    names = members.split(",") if isinstance(members, str) else members
    wanted = {name.strip().lower() for name in names} - {""}
    unknown = sorted(wanted - set(registry.REGISTRY))
    if unknown or not wanted:
        problem = f"There is no member {unknown[0]!r}" if unknown else "No member was named"
        raise OptionError(f"{problem}; choose from {', '.join(registry.REGISTRY)}.")
    return tuple(name for name in registry.REGISTRY if name in wanted)


def _check_tempo_range(min_bpm: float | None, max_bpm: float | None) -> None:
    for bpm in (min_bpm, max_bpm):
        if bpm is not None and not SLOWEST_BPM <= bpm <= FASTEST_BPM:
            raise OptionError(
                f"A tempo limit of {bpm:g} BPM is out of range; "
                f"give one from {SLOWEST_BPM:g} to {FASTEST_BPM:g}."
            )
    slowest, fastest = min_bpm or SLOWEST_BPM, max_bpm or FASTEST_BPM
    if fastest < slowest * MIN_BPM_RATIO:
        raise OptionError(
            f"No tempo can be tracked between {slowest:g} and {fastest:g} BPM; "
            f"the upper limit must be at least {MIN_BPM_RATIO - 1:.0%} above the lower."
        )


def _override(full_name: str, value: Any) -> tuple[str, str, Any]:
    group, _, name = full_name.strip().partition(".")
    if group not in constant_groups():
        raise OptionError(
            f"There is no constant {full_name!r}; its name must start with one of "
            f"{', '.join(constant_groups())}, and then a dot."
        )
    known = constants_of(group)
    if name not in known:
        raise OptionError(f"There is no constant {full_name!r}; {group} has {', '.join(known)}.")
    field, text = known[name], str(value).strip()
    if get_origin(field.type) is Literal:
        if text not in get_args(field.type):
            raise OptionError(f"{full_name} must be one of {', '.join(get_args(field.type))}.")
        return group, name, text
    if field.type is bool:
        if text.lower() not in _TRUTH:
            raise OptionError(f"{full_name} must be true or false, not {text!r}.")
        return group, name, _TRUTH[text.lower()]
    low, high = _bounds(field)
    try:
        number = int(text) if field.type is int else float(text)
    except ValueError:
        number = math.nan
    if not low <= number <= high:
        kind = "a whole number" if field.type is int else "a number"
        raise OptionError(f"{full_name} must be {kind} from {low:g} to {high:g}, not {text!r}.")
    return group, name, number


def _bounds(field: Field[Any]) -> tuple[float, float]:
    """Compiled loops don't check their indices, so no constant may take just any value."""
    if "range" in field.metadata:
        low, high = field.metadata["range"]
        return low, high
    if field.name.endswith("bpm"):
        return SLOWEST_BPM, FASTEST_BPM
    default: Any = field.default
    return (1, 4 * default) if field.type is int else (default / 20, default * 20)
