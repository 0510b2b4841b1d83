"""The commands for one file, which need no store and no Prefect."""

from pathlib import Path
from typing import Annotated, Any

import typer

from . import flags
from .analysis_flags import FILE_OPTIONS, with_options
from .flags import Format
from .messages import say
from .tables import print_rows

#: What `beats` says of the whole track, on each row of JSON.
TRUST_FIELDS = ("confidence", "bar_confidence", "doubt", "doubt_at_s", "confidence_fitted")
BAR_WIDTH = 30
Mix = Annotated[
    str,
    typer.Option(
        "--mix",
        metavar="HOW",
        help="mixed, separate (music on the left, our sounds on the right) or alone (no music).",
    ),
]


@with_options(*FILE_OPTIONS)
def beats(
    file: flags.File,
    options: Any,
    span: Annotated[
        str | None,
        typer.Option(
            "--range",
            metavar="START,END",
            help="Track only these seconds, and keep the other beats.",
        ),
    ] = None,
    keep: Annotated[
        Path | None,
        typer.Option(
            "--keep",
            metavar="FILE",
            help="A file with the beats to keep outside --range.  [default: the automatic ones]",
        ),
    ] = None,
    how: flags.FormatFlag = Format.TABLE,
) -> None:
    """Print a file's beats: seconds, a tab, and the place in the bar."""
    from ...flows.summary import UNFITTED
    from .. import doubts
    from ..api.analysis import analyze

    range_s: Any = flags.times_from(span, "--range")
    result = analyze(file, range_s=range_s, keep=keep, **options)
    times = result.beats.tolist()
    places = [None] * len(times) if result.bar_positions is None else result.bar_positions.tolist()
    if how is Format.TABLE:
        for time, place in zip(times, places, strict=True):
            # A given beat is printed as it was given.
            text = f"{time:.4f}" if round(time, 4) == time else repr(time)
            print(text if place is None else f"{text}\t{place}")
    else:
        trust = {name: getattr(result, name) for name in TRUST_FIELDS if how is Format.JSON}
        rows = [{"time_s": t, "bar_position": p} for t, p in zip(times, places, strict=True)]
        print_rows((row | trust for row in rows), ["time_s", "bar_position", *trust], how)
    if result.warning:
        say(result.warning)
    for member, error in result.errors.items():
        say(f"The member {member} failed on it ({error.rstrip('.')}).")
    if not times:
        say("No beat was found.")
    elif doubt := doubts.sentence(vars(result)):
        say(doubt)
    if result.confidence_fitted is False:
        say(UNFITTED)


@with_options("onset_function", "salience", "constants", "device")
def onsets(file: flags.File, options: Any, how: flags.FormatFlag = Format.TABLE) -> None:
    """Print the times at which a file's notes begin, one to a line."""
    from ..api import rhythm

    times = rhythm.onsets(file, **options)
    if how is Format.TABLE:
        print("".join(f"{time:.4f}\n" for time in times), end="")
    else:
        print_rows([{"time_s": time} for time in times.tolist()], ["time_s"], how)


@with_options(*FILE_OPTIONS)
def tempo(
    file: flags.File,
    options: Any,
    curve: Annotated[
        bool, typer.Option("--curve", help="Print the tempo at each beat instead.")
    ] = False,
    how: flags.FormatFlag = Format.TABLE,
) -> None:
    """Print a file's tempo, and then other tempi that might fit, best first."""
    from .. import doubts
    from ..api import rhythm

    found = rhythm.tempo(file, **options)
    if curve:
        points = zip(found.curve_times_s.tolist(), found.curve_bpm.tolist(), strict=True)
        print_rows([{"time_s": t, "bpm": bpm} for t, bpm in points], ["time_s", "bpm"], how)
    else:
        fitted = (("beats", found.bpm), ("alternative", found.alternative_bpm))
        rows = [{"bpm": bpm, "source": source, "score": None} for source, bpm in fitted if bpm]
        rows += [{"bpm": b, "source": "hypothesis", "score": s} for b, s in found.hypotheses]
        print_rows(rows, ["bpm", "source", "score"], how)
    if found.bpm is None:
        say("No beat was found.")
    elif found.doubt in ("pulse", "stretch", "level"):  # The others leave the tempo as it is.
        say(doubts.sentence(vars(found)) or "")


@with_options(*FILE_OPTIONS)
def pattern(
    file: flags.File,
    options: Any,
    curve: Annotated[
        bool, typer.Option("--curve", help="Print all 144 points of the bar, not just the peaks.")
    ] = False,
    how: flags.FormatFlag = Format.TABLE,
) -> None:
    """Print a file's main rhythm: where in the bar its notes usually begin."""
    from ..api import rhythm

    found, rows = rhythm.pattern(file, **options), []
    if found:
        every = [(at / len(found.curve), value) for at, value in enumerate(found.curve.tolist())]
        peaks = zip(found.places.tolist(), found.strengths.tolist(), strict=True)
        rows = [
            {
                "position": place,
                "beat": 1 + place * found.beats_per_bar,
                "strength": strength,
                "": "#" * round(BAR_WIDTH * strength),
            }
            for place, strength in (every if curve else peaks)
        ]
    print_rows(rows, ["position", "beat", "strength", *[""] * (how is Format.TABLE)], how)
    if found:
        say(
            f"Bars of {found.beats_per_bar}; {found.n_bars} of {found.n_bars_heard} "
            "share the pattern."
        )
    else:
        say("No whole bar was found.")


@with_options(*FILE_OPTIONS)
def click(
    file: flags.File,
    options: Any,
    out: Annotated[Path, typer.Option("--out", metavar="WAV", help="A .wav, .flac or .aiff file.")],
    mix: Mix = "mixed",
    given: Annotated[
        Path | None, typer.Option("--beats", metavar="FILE", help="Use these beats, not our own.")
    ] = None,
) -> None:
    """Write the music with a click on each beat. The first beat of a bar clicks higher."""
    from ..api import sonification

    count = sonification.click(file, out=out, mix=mix, beats=given, **options)
    say(f"Wrote {out}, with {count or 'no'} clicks.")


@with_options(*FILE_OPTIONS)
def accompany(
    file: flags.File,
    options: Any,
    out: Annotated[
        Path, typer.Option("--out", metavar="WAV", help="A .wav, .flac, .aiff or .mid file.")
    ],
    mix: Mix = "mixed",
    causal: Annotated[
        bool, typer.Option("--causal", help="Play as if live, knowing only the music so far.")
    ] = False,
) -> None:
    """Write drums that play along with the music."""
    from ..api import sonification

    hits = sonification.accompany(file, out=out, mix=mix, causal=causal, **options)
    say(f"Wrote {out}, with {len(hits) or 'no'} strokes.")


COMMANDS = (beats, onsets, tempo, pattern, click, accompany)
