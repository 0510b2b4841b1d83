"""The commands for one file, which need no store and no Prefect."""

from typing import Annotated

import typer

from beatquorum.cli import flags
from beatquorum.cli.flags import Format
from beatquorum.cli.messages import say
from beatquorum.cli.tables import print_rows


def beats(
    file: flags.File,
    member: Annotated[
        str | None, typer.Option("--member", metavar="NAME", help="Use this tracker alone.")
    ] = None,
    members: flags.Members = None,
    select: flags.Select = None,
    min_bpm: flags.MinBpm = None,
    max_bpm: flags.MaxBpm = None,
    constants: flags.Constants = None,
    device: flags.Device = None,
    how: flags.FormatFlag = Format.TABLE,
) -> None:
    """Print a file's beats, one to a line, in seconds."""
    from beatquorum import api

    result = api.analyze(
        file,
        member=member,
        members=members,
        select=select,
        min_bpm=min_bpm,
        max_bpm=max_bpm,
        constants=flags.constants_from(constants),
        device=device or "auto",
    )
    times = result.beats.tolist()
    places = [None] * len(times) if result.bar_positions is None else result.bar_positions.tolist()
    if how is Format.TABLE:
        for time, place in zip(times, places, strict=True):
            print(f"{time:.4f}" if place is None else f"{time:.4f}\t{place}")
    else:
        rows = [{"time_s": t, "bar_position": p} for t, p in zip(times, places, strict=True)]
        print_rows(rows, ["time_s", "bar_position"], how)
    if result.warning:
        say(result.warning)
    if not times:
        say("No beat was found.")
    elif result.difficulty == "hard":
        say(f"The trackers disagree ({result.mma_bits:.2f} bits): these beats may well be wrong.")


def onsets(
    file: flags.File,
    constants: flags.Constants = None,
    device: flags.Device = None,
    how: flags.FormatFlag = Format.TABLE,
) -> None:
    """Print the times at which a file's notes begin, one to a line."""
    from beatquorum import inspection

    times = inspection.onsets(
        file, constants=flags.constants_from(constants), device=device or "auto"
    )
    if how is Format.TABLE:
        print("".join(f"{time:.4f}\n" for time in times), end="")
    else:
        print_rows([{"time_s": time} for time in times.tolist()], ["time_s"], how)


def tempo(
    file: flags.File,
    curve: Annotated[
        bool, typer.Option("--curve", help="Print the tempo at each beat instead.")
    ] = False,
    min_bpm: flags.MinBpm = None,
    max_bpm: flags.MaxBpm = None,
    constants: flags.Constants = None,
    device: flags.Device = None,
    how: flags.FormatFlag = Format.TABLE,
) -> None:
    """Print a file's tempo, then the ranked tempo hypotheses."""
    from beatquorum import inspection

    found = inspection.tempo(
        file,
        min_bpm=min_bpm,
        max_bpm=max_bpm,
        constants=flags.constants_from(constants),
        device=device or "auto",
    )
    if curve:
        points = zip(found.curve_times_s.tolist(), found.curve_bpm.tolist(), strict=True)
        print_rows([{"time_s": t, "bpm": bpm} for t, bpm in points], ["time_s", "bpm"], how)
    else:
        rows = [{"bpm": found.bpm, "source": "beats", "score": None}] if found.bpm else []
        rows += [{"bpm": b, "source": "hypothesis", "score": s} for b, s in found.hypotheses]
        print_rows(rows, ["bpm", "source", "score"], how)
    if found.bpm is None:
        say("No beat was found.")


COMMANDS = (beats, onsets, tempo)
