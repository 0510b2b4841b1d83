"""Checking what the user asked for, and turning it into `Options`."""

import math
import os
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import Field, fields, replace
from importlib import import_module
from itertools import pairwise
from typing import Any, Literal, get_args, get_origin

from ..ops.settings import Clustering, Envelope, PeakPicking, Settings
from . import members as registry
from .members import naming
from .options import (
    FASTEST_BPM,
    SALIENCES,
    SELECTIONS,
    SLOWEST_BPM,
    FileArguments,
    Members,
    Options,
    OwnMember,
    declared,
)
from .options import OptionError as OptionError

MAX_BEATS_PER_BAR = 12
BEAT_THIS_CHECKPOINT = "final0"
#: Given beats closer than this are a slip of the hand.
MIN_GIVEN_GAP_S = 0.1
#: Groups of constants other than the members': those of `ops`, and modules of this package.
FRONT_END: dict[str, Any] = {"peaks": PeakPicking, "clusters": Clustering, "envelope": Envelope}
WHOLE_TRACK = ("level", "pulse", "phase", "steadiness")
STAGES = ("passages", "salience", "foreign", "consensus", *WHOLE_TRACK, "bars", "pattern")
#: The narrowest range of tempi, as a ratio, that always holds a whole number of frames.
MIN_BPM_RATIO = 1.05
_TRUTH = {"true": True, "yes": True, "1": True, "false": False, "no": False, "0": False}


def make_options(
    *,
    members: Members | None = None,
    member_folders: Any = None,
    member_timeout_s: float | None = None,
    beat_this_checkpoint: str | os.PathLike[str] | None = None,
    select: str | None = None,
    grid: str | None = None,
    min_bpm: float | None = None,
    max_bpm: float | None = None,
    constants: Mapping[str, Any] | None = None,
    salience: str | None = None,
    beats_per_bar: int | None = None,
    weights: bytes | None = None,
    from_beats: float | Iterable[float] | None = None,
    count_in: Iterable[float] | None = None,
    **others: Any,
) -> Options:
    """Options in one canonical form, so that equal requests compare equal.

    Only those that need work are named here. `others` go into `Options` as they are.
    """
    chosen = {"select": select, "grid": grid, "salience": salience, **others}
    for name, option in declared(FileArguments).items():
        if option.choices:
            check_choice(option.noun or name.replace("_", " "), chosen.get(name), option.choices)
    if from_beats is not None and count_in is not None:
        raise OptionError("Give beats to start from, or a count-in, not both.")
    given_s = _given(count_in if from_beats is None else from_beats)
    if count_in is not None:
        beats_per_bar = len(given_s)
    if beats_per_bar is not None and beats_per_bar not in range(2, MAX_BEATS_PER_BAR + 1):
        raise OptionError(f"A bar has 2 to {MAX_BEATS_PER_BAR} beats, not {beats_per_bar}.")
    committee, own = naming.committee(members)
    own = tuple(_with_settings(own, member_folders, member_timeout_s, beat_this_checkpoint))
    _check_tempo_range(min_bpm, max_bpm)
    overrides = sorted(_override(name, value) for name, value in (constants or {}).items())
    # Votes alone settle on worse beats than MaxMA does.
    select = (select or SELECTIONS[0]) if "neural" in committee or own else "maxma"
    is_one_members = select == "maxma" or len(committee) + len(own) == 1
    return Options(
        members=committee,
        own_members=own,
        select=select,
        grid=grid or ("off" if is_one_members else "auto"),
        is_grid_tentative=not (grid or is_one_members or "neural" in committee),
        min_bpm=None if min_bpm is None else float(min_bpm),
        max_bpm=None if max_bpm is None else float(max_bpm),
        overrides=tuple(overrides),
        salience=None if salience == SALIENCES[0] else salience,
        beats_per_bar=beats_per_bar and int(beats_per_bar),
        weights=weights if "neural" in committee else None,
        given_s=given_s,
        is_count_in=count_in is not None,
        **{name: value for name, value in others.items() if value is not None},
    )


def check_choice(what: str, value: str | None, choices: Iterable[str]) -> None:
    """None stands for the default."""
    if value is not None and value not in choices:
        raise OptionError(f"There is no {what} {value!r}; choose from {', '.join(choices)}.")


def check_given(times_s: Iterable[float], duration_s: float) -> None:
    """Times that the user gave can be checked only once the track's length is known."""
    if (last_s := max(times_s, default=0)) > duration_s:
        raise OptionError(
            f"The time {last_s:g} lies past the track's end, at {duration_s:.2f} s; "
            "give times in seconds."
        )


def check_range(options: Options, span_s: tuple[float, float]) -> None:
    if len(span_s) != 2 or not 0 <= span_s[0] < span_s[1]:
        raise OptionError("A range is a start and a later end, in seconds, such as 30,45.")
    if not all(span_s[0] <= time_s <= span_s[1] for time_s in options.given_s):
        raise OptionError("The given beats must lie within the range; widen it.")


def _given(times_s: Any) -> tuple[float, ...]:
    try:
        listed = times_s if isinstance(times_s, Iterable) else [times_s]
        given_s = sorted({float(time_s) for time_s in listed if times_s is not None})
    except (TypeError, ValueError):
        given_s = [math.nan]
    if isinstance(times_s, str) or not all(0 <= time_s < math.inf for time_s in given_s):
        raise OptionError("Given beats must be numbers of seconds, from 0 on.")
    for before, after in pairwise(given_s):
        if after - before < MIN_GIVEN_GAP_S:
            raise OptionError(
                f"The given beats {before:g} and {after:g} are under {MIN_GIVEN_GAP_S:g} s apart; "
                "leave one out."
            )
    return tuple(given_s)


def front_end(options: Options) -> Settings:
    """The part of the options that the tensor stages need."""
    return Settings(
        **{name: options.constants(name, kind()) for name, kind in FRONT_END.items()},
        onset_function=options.onset_function,
        classic=bool(set(options.members) - {"neural", *registry.UNAIDED}),
        network="neural" in options.members,
        weights=options.weights,
    )


def without_own_members(options: Options) -> Options:
    """For loading and checking our own code, which always takes some member."""
    return replace(options, members=options.members or ("metronome",), own_members=())


def constant_groups() -> list[str]:
    """Every name that may stand before the dot in `--set GROUP.NAME=VALUE`."""
    return [*FRONT_END, *STAGES, *registry.REGISTRY]


def constants_of(group: str) -> dict[str, Field[Any]]:
    """The constants of one group, by name."""
    if group in FRONT_END:
        kind = FRONT_END[group]
    elif group in STAGES:
        folder = ".whole_track" if group in WHOLE_TRACK else ".members" * (group == "foreign")
        kind = import_module(f"{__package__}{folder}.{group}").Constants
    else:
        kind = registry.load(group).Constants
    return {field.name: field for field in fields(kind)}


def _with_settings(
    members: tuple[OwnMember, ...], folders: Any, timeout_s: float | None, checkpoint: Any
) -> Iterator[OwnMember]:
    if timeout_s is not None and not 0 < timeout_s < math.inf:
        raise OptionError(f"member_timeout_s must be more than 0, not {timeout_s}.")
    if checkpoint is not None and registry.BEAT_THIS not in (member.name for member in members):
        raise OptionError(
            "A checkpoint is for the member beat-this; add that, as in --members default,beat-this."
        )
    folders = [folders] if isinstance(folders, str | os.PathLike) else folders or ()
    folders = tuple(os.path.abspath(os.path.expanduser(folder)) for folder in folders)  # noqa: PTH100, PTH111
    for member in members:
        if member.name == registry.BEAT_THIS:
            member = replace(member, checkpoint=os.fspath(checkpoint or BEAT_THIS_CHECKPOINT))
        yield replace(member, folders=folders, timeout_s=timeout_s or member.timeout_s)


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
