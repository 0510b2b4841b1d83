"""The commands that show results: `rank`, `show` and `report`."""

from pathlib import Path, PurePath
from typing import Annotated, Any

import typer

from ...flows.summary import UNFITTED
from .. import doubts
from . import flags
from .choice_flags import MinConfidence, Where
from .flags import Format
from .messages import say, store_flag
from .tables import print_arrow, print_fields, print_json, print_rows

#: What a person is shown unless they ask for more. Programs get every track.
RANK_LIMIT = 20
#: For programs, which may count the columns. So a new one goes last, here and in `SHOW_FIELDS`.
RANK_COLUMNS = [
    *("track_id", "mma_bits", "difficulty", "confidence", "bpm", "path", "title", "artist"),
    *("album", "genre", "duration_s", "selected", "tempo_kind", "doubt", "doubt_at_s"),
    *("bar_confidence", "alternative_bpm", "tagged_bpm"),
]
#: For people: by agreement or confidence, and by doubt.
RANK_TABLE = ["id", "mma_bits", "difficulty", "confidence", "bpm", "doubt", "artist", "title"]
DOUBT_TABLE = ["id", "confidence", "bpm", "doubt", "at", "artist", "title"]
#: The table's width where no terminal gives one.
RANK_WIDTH = 100
#: So much of an id is enough to name a track.
ID_LENGTH = 8
SHOW_FIELDS = [
    "track_id",
    "path",
    "title",
    "artist",
    "album",
    "genre",
    "status",
    "error",
    "warning",
    "duration_s",
    "bpm",
    "alternative_bpm",
    "n_beats",
    "beats_per_bar",
    "mma_bits",
    "difficulty",
    "confidence",
    "maxma_member",
    "selected",
    "analyzed_at",
    "tempo_kind",
    "doubt",
    "doubt_at_s",
    "bar_confidence",
    "tagged_bpm",
    "confidence_fitted",
]
#: A person finds these beside the field that they belong with.
SHOWN_BESIDE = {"tempo_kind": "bpm", "tagged_bpm": "bpm", "bar_confidence": "confidence"}


def rank(
    store: flags.StoreFlag = None,
    limit: Annotated[
        int | None,
        typer.Option(
            "--limit",
            "-n",
            min=0,
            metavar="N",
            help=f"Tracks to list; 0 for all.  [default: {RANK_LIMIT} in a table, else all]",
        ),
    ] = None,
    easiest: Annotated[bool, typer.Option("--easiest", help="List the easiest first.")] = False,
    by: Annotated[
        str,
        typer.Option(
            "--by",
            metavar="WHAT",
            help="The order: mma (mean mutual agreement: how far the beat trackers agree), "
            "confidence (the probability that the beats are right), or doubt, which lists only "
            "the tracks that a person should check.",
        ),
    ] = "mma",
    where: Where = None,
    min_confidence: MinConfidence = None,
    how: flags.FormatFlag = Format.TABLE,
) -> None:
    """List the hardest tracks, or with --by doubt those that you should check."""
    from ...storage.store import doubtful, reader

    if by not in reader.ORDERS:
        raise typer.BadParameter(f"choose from {', '.join(reader.ORDERS)}.", param_hint="--by")
    folder, is_table = flags.open_folder(store), how is Format.TABLE
    ranked = reader.rank(
        folder,
        limit=None,
        easiest=easiest,
        by=by,
        columns=RANK_COLUMNS,
        where=where,
        min_confidence=min_confidence,
    )
    count = (RANK_LIMIT if limit is None and is_table else limit) or len(ranked)
    if not is_table:
        print_arrow(ranked.slice(0, count), how)
    elif len(ranked):
        rows = (_for_people(row, by) for row in ranked.slice(0, count).to_pylist())
        columns = DOUBT_TABLE if by == "doubt" else RANK_TABLE
        print_rows(rows, columns, how, width=RANK_WIDTH, narrowed=("artist", "title"))
    if limit is None and count < len(ranked):
        say(f"{count} of {len(ranked):,} tracks. --limit N lists more, and --limit 0 all.")
    if by == "doubt" and (n_unjudged := doubtful.count_unjudged(folder)):
        say(doubts.note_on_unjudged(n_unjudged))
    elif not len(ranked):
        say(_why_none(by, is_filtered=where is not None or min_confidence is not None))
    if by == "doubt" and is_table and len(ranked):
        say(f"Next: beatquorum edit{store_flag(store)}    goes through the tracks to check")


def _for_people(track: dict[str, Any], by: str) -> dict[str, Any]:
    return track | {
        "id": track["track_id"][:ID_LENGTH],
        "difficulty": "corrected" if track["selected"] == "corrected" else track["difficulty"],
        "confidence": track["confidence"] and round(track["confidence"], 2),
        "doubt": doubts.phrase(track) if by == "doubt" else track["doubt"],
        "at": doubts.clock(track["doubt_at_s"] or 0.0),
        "title": track["title"] or PurePath(track["path"]).name,
    }


def _why_none(by: str, *, is_filtered: bool) -> str:
    if by == "doubt":
        return f"No track {'that meets the condition ' * is_filtered}needs a look."
    if is_filtered:
        return "No ranked track meets the condition."
    return "No track has an MMA: that takes a beat, and a committee of two or more."


def show(
    track: Annotated[
        str,
        typer.Argument(metavar="TRACK", help='A path, an id, "Artist - Title", or a part of one.'),
    ],
    store: flags.StoreFlag = None,
    plot: Annotated[
        bool, typer.Option("--plot", help="Also draw the beats, with those of each tracker.")
    ] = False,
    out: Annotated[
        Path | None,
        typer.Option(
            "--out", metavar="FILE", help="The plot's .png, .svg or .pdf.  [default: ID.png]"
        ),
    ] = None,
    picture: Annotated[Path | None, typer.Argument(metavar="", hidden=True)] = None,
    span: Annotated[
        str | None, typer.Option("--range", metavar="START,END", help="Plot only these seconds.")
    ] = None,
    how: flags.FormatFlag = Format.TABLE,
) -> None:
    """Show one track's result, and say what may be wrong with it.

    Up to three tables follow: the sections of its grid, each with one exact tempo; what each beat
    tracker (a member of the committee) found; and its segments, which are stretches of about 40 s.
    """
    from ...storage.store import reader

    folder = flags.open_folder(store)
    row = reader.find(folder, track)
    if picture and not plot:
        raise typer.BadParameter("name one track, in quotes if it has spaces.", param_hint="TRACK")
    if plot or out:
        from ..reporting.track_plot import draw

        # `--plot FILE` means `--plot --out FILE`.
        target = out or picture or Path(f"{row['track_id']}.png")
        draw(folder, row, target, flags.times_from(span, "--range"))
        say(f"Wrote {target}.")
    if row["track_id"] in reader.outdated(folder, row["part"]):
        say("It has annotations of the audio that the file held before. They are kept, not used.")
    fields = {name: row[name] for name in SHOW_FIELDS}
    if how is Format.CSV:
        return print_rows([fields], SHOW_FIELDS, how)
    details = {
        table: reader.rows_of(folder, table, row).drop_columns("track_id").to_pylist()
        for table in (
            "grids",
            "candidates",
            "segments",
            *(("beats", "agreement") if how is Format.JSON else ()),
        )
    }
    if how is Format.JSON:
        return print_json([fields | {"grid": details.pop("grids")} | details])
    fields |= {"doubt": doubts.sentence(row), "doubt_at_s": None, "confidence_fitted": None}
    order = sorted(fields, key=lambda name: SHOW_FIELDS.index(SHOWN_BESIDE.get(name) or name))
    print_fields({name: fields[name] for name in order if fields[name] is not None})
    if sections := details["grids"]:
        print()
        print_rows(sections, list(sections[0]), how)
    if members := details["candidates"]:
        print()
        errors = ["error"] if any(member["error"] for member in members) else []
        rows = [member | {"n_beats": len(member["times_s"] or ())} for member in members]
        print_rows(rows, ["member", "agreement_bits", "bpm", "n_beats", *errors], how)
    if len(segments := details["segments"]) > 1:
        print()
        print_rows(segments, list(segments[0]), how)
    if row["confidence_fitted"] is False and row["selected"] != "corrected":
        print(f"\n{UNFITTED}")
    if row["doubt"]:
        say(f"To check it: beatquorum edit {row['track_id'][:ID_LENGTH]}{store_flag(store)}")
    return None


def report(
    out: Annotated[Path, typer.Option("--out", metavar="FILE.html", help="The page to write.")],
    store: flags.StoreFlag = None,
) -> None:
    """Write a web page that sums up the library and says what to do next. It works offline."""
    from ..reporting import page

    say(f"Wrote {page.report(out, store=store)}.")


def print_grids(store: str | None, library: Path) -> None:
    """Every section of the grids of a small library, such as the demo's."""
    from ...storage.store import lookup

    folder = flags.open_folder(store)
    own = lookup.matching(folder.read("tracks"), library)
    tracks = {row["track_id"]: row | {"file": Path(row["path"]).name} for row in own.to_pylist()}
    sections = (row for row in folder.read("grids").to_pylist() if row["track_id"] in tracks)
    rows = sorted((tracks[row["track_id"]] | row for row in sections), key=lambda row: row["path"])
    columns = ["file", "tempo_kind", "section", "start_s", "bpm", "n_beats", "beats_per_bar"]
    print_rows(rows, columns, Format.TABLE)


COMMANDS = (rank, show, report)
