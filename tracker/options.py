"""What a user can choose about an analysis.

An option is declared here and nowhere else. From its line in `LibraryArguments` or `FileArguments`
come its flag, its key in the settings file, its argument in Python and its field in the flow's
request. Its field in `Options` is what the trackers read, and what a result's fingerprint covers.
"""

import math
import os
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Annotated, Any, NamedTuple, TypedDict, TypeVar, get_args

from ..ops.settings import OnsetFunction

#: The periodicity functions reach no further.
SLOWEST_BPM = 40.0
FASTEST_BPM = 300.0

#: The first of each is the default.
SELECTIONS = ("consensus", "maxma")
GRIDS = ("auto", "steady", "off")
SALIENCES = ("additive", "multiplicative", "threshold", "none")

#: A member that is not built in has this long for a piece, unless the user or the run says.
MEMBER_TIMEOUT_S = 120.0

#: Names with commas between them, a function, or a list of those.
Members = str | Callable[..., Any] | Iterable[str | Callable[..., Any]]
_Constants = TypeVar("_Constants")


class OptionError(ValueError):
    """An option has a value that can't be used."""


class Option(NamedTuple):
    """How an option is written, and what it means. An option that is left out is None."""

    #: `str`, `int`, `float` or `Path`; `list` for names, `tuple` for times, `dict` for constants.
    kind: type
    #: What stands for the value in `--help`.
    metavar: str
    help: str
    #: The only values that it takes, if there are just a few.
    choices: tuple[str, ...] = ()
    #: What an error calls one of those, if not by the option's name.
    noun: str | None = None
    #: By default the flag is the option's name, with hyphens.
    flag: str | None = None
    #: For Python's `help()`, where the flag's wording does not fit.
    python_help: str | None = None


class LibraryArguments(TypedDict, total=False):
    """The options of `run` and `schedule`. Whatever tracks one file takes them too."""

    members: Annotated[
        Members | None,
        Option(
            list,
            "A,B",
            "The beat trackers that vote, which are the members of the committee. default stands "
            "for beatroot, ellis, davies, degara, klapuri, ibt and neural. Add beat-this, or your "
            "own as in default,module:function.",
            python_help="The beat trackers that vote. `default` stands for beatroot, ellis, "
            "davies, degara, klapuri, ibt and neural. Add `beat-this`, or your own as "
            "`module:function`, by an entry point's name, or as a function of (samples, "
            "sample_rate) that returns beat times or `Activations`.",
        ),
    ]
    member_folders: Annotated[
        str | os.PathLike[str] | Iterable[str | os.PathLike[str]] | None,
        Option(list, "A,B", "Where your own members' modules lie, if not in the current folder."),
    ]
    member_timeout_s: Annotated[
        float | None,
        Option(
            float,
            "SECONDS",
            "Go on without a member of your own if it takes longer than this for two minutes of "
            "audio. By default 120, or a run's timeout.",
            flag="--member-timeout",
        ),
    ]
    beat_this_checkpoint: Annotated[
        str | os.PathLike[str] | None,
        Option(
            str,
            "FILE",
            "The weights of the member beat-this: a file, or a name by which its package "
            "downloads them. By default final0.",
        ),
    ]
    select: Annotated[
        str | None,
        Option(
            str,
            "HOW",
            "How the trackers settle on one sequence of beats. consensus (the default) combines "
            "them, and maxma takes the one that agrees most with the others.",
            SELECTIONS,
            noun="selection",
        ),
    ]
    grid: Annotated[
        str | None,
        Option(
            str,
            "KIND",
            "A grid is evenly spaced beats at an exact tempo. auto (the default) fits one where "
            "the tempo is steady, steady forces one for the whole track, and off gives the beats "
            "as tracked. With maxma or a single member the default is off.",
            GRIDS,
        ),
    ]
    min_bpm: Annotated[
        float | None, Option(float, "BPM", "The slowest tempo to report, 40 or more.")
    ]
    max_bpm: Annotated[
        float | None, Option(float, "BPM", "The fastest tempo to report, 300 or less.")
    ]
    beats_per_bar: Annotated[
        int | None, Option(int, "N", "The number of beats in a bar, if you know it.")
    ]
    salience: Annotated[
        str | None,
        Option(
            str,
            "KIND",
            "How the length, pitch and loudness of a MIDI note make it a likely beat: additive "
            "(the default), multiplicative, threshold or none.",
            SALIENCES,
        ),
    ]
    onset_function: Annotated[
        str | None,
        Option(
            str,
            "NAME",
            "How beatroot, davies, degara and the live trackers detect the start of a note: flux, "
            "envelope, complex, spectral, phase, hfc or energy. By default each does as its paper.",
            get_args(OnsetFunction),
        ),
    ]
    constants: Annotated[
        Mapping[str, Any] | None,
        Option(
            dict,
            "NAME=VALUE",
            "Change an algorithm's constant, as in ellis.tightness=100. May be repeated.",
            flag="--set",
            python_help='Algorithms\' constants by name, such as `{"ellis.tightness": 100}`.',
        ),
    ]


class FileArguments(LibraryArguments, total=False):
    """Those, and the options that make sense for one file only."""

    member: Annotated[
        str | Callable[..., Any] | None,
        Option(str, "NAME", "Use this beat tracker alone, with no committee."),
    ]
    from_beats: Annotated[
        float | Iterable[float] | None,
        Option(
            tuple,
            "T1[,T2...]",
            "Beats that are known, in seconds. They stay exactly where they are. One says where "
            "the beat falls, and two neighbours give the tempo too.",
        ),
    ]
    count_in: Annotated[
        Iterable[float] | None,
        Option(tuple, "T1,T2...", "The beats of one whole bar, in seconds. They set the bars too."),
    ]
    weights: Annotated[
        str | os.PathLike[str] | None,
        Option(Path, "FILE", "A file of the network's weights that `train` made."),
    ]


def declared(arguments: Any) -> dict[str, Option]:
    """The options of `LibraryArguments` or `FileArguments`, by name."""
    return {name: get_args(hint)[1] for name, hint in arguments.__annotations__.items()}


@dataclass(frozen=True)
class OwnMember:
    """A member that is not built in: a user's function, or `beat-this`. `flows/members` runs it."""

    name: str
    #: One of these three says what it is: `module:function`, the function, or Beat This!'s weights.
    target: str = ""
    function: Callable[..., Any] | None = None
    checkpoint: str | None = None
    #: The one that offers it as an entry point, if it was named so.
    distribution: str | None = None
    #: Where the user says that its module may lie.
    folders: tuple[str, ...] = ()
    timeout_s: float = MEMBER_TIMEOUT_S
    #: What it is imported from, and what tells its code from any other. See `flows.members.checks`.
    search_path: tuple[str, ...] = field(default=(), repr=False)
    version: str = ""


@dataclass(frozen=True)
class Options:
    """Made and checked by `validation.make_options`."""

    members: tuple[str, ...] = ()
    own_members: tuple[OwnMember, ...] = ()
    select: str = "maxma"
    #: `auto`, `steady` or `off`.
    grid: str = "off"
    #: Whether `grid` is only the default of a consensus, which may yet turn out to have no model.
    is_grid_tentative: bool = False
    min_bpm: float | None = None
    max_bpm: float | None = None
    #: (group, name, value) for each constant that departs from its default.
    overrides: tuple[tuple[str, str, Any], ...] = ()
    onset_function: OnsetFunction | None = None
    #: How the notes of a MIDI or match file are weighted. None is `additive`.
    salience: str | None = None
    beats_per_bar: int | None = None
    #: The content of a file of the network's weights, if not the shipped one.
    weights: bytes | None = field(default=None, repr=False)
    #: Beats that are known, and whether they are one whole bar.
    given_s: tuple[float, ...] = ()
    is_count_in: bool = False
    #: The beat period that they imply. `given.lead` sets it.
    given_period_s: float | None = None

    @property
    def own_names(self) -> tuple[str, ...]:
        return tuple(member.name for member in self.own_members)

    def constants(self, group: str, defaults: _Constants) -> _Constants:
        """`defaults`, a frozen dataclass, with the overrides of that group applied."""
        changes = {name: value for owner, name, value in self.overrides if owner == group}
        return replace(defaults, **changes) if changes else defaults  # type: ignore[type-var]

    def period_range_s(self, min_bpm: float, max_bpm: float) -> tuple[float, float]:
        """The shortest and longest beat period, for a member whose own range is given.

        The user's limits replace the member's. A limit that the user left open gives way until
        the range spans an octave, so that some metrical level lies within it.
        """
        min_bpm = min(min_bpm, max_bpm)
        slowest = self.min_bpm or max(SLOWEST_BPM, min(min_bpm, (self.max_bpm or max_bpm) / 2))
        fastest = self.max_bpm or min(FASTEST_BPM, max(max_bpm, slowest * 2))
        return 60 / fastest, 60 / slowest

    def preferred_period_s(self, own_s: float) -> float:
        """A member's favourite period or, if the user's limits rule that out, their middle."""
        if self.given_period_s:
            return self.given_period_s
        slowest, fastest = self.min_bpm or SLOWEST_BPM, self.max_bpm or FASTEST_BPM
        return own_s if slowest <= 60 / own_s <= fastest else 60 / math.sqrt(slowest * fastest)
