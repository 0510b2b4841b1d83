"""The shipped weights on music that they have not heard: the first tables of docs/accuracy.md.

    python -m bench.accuracy DATA [clips] [songs] [piano] [--write]

It exits with 1 if a figure has fallen below the page's. `--write` puts the new ones on the page.
The peers' rows are printed too, where their beats are at hand (`make peers`).
"""

import argparse
import json
import re
import sys
from collections.abc import Iterator
from concurrent.futures import Executor, ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import numpy as np
import pandas as pd
import torch

import beatquorum
from beatquorum.flows.workers.capacity import usable_cores
from beatquorum.storage.symbolic.reading import read_performance
from beatquorum.tracker.records import Analysis
from beatquorum.training import recordings, scoring
from beatquorum.training.recordings import CLIPS, SONGS, UNFAMILIAR, Recording
from beatquorum.training.rendering.materials import HELD_OUT_EVERY
from bench import corpus

ROOT = Path(__file__).resolve().parents[1]
PAGE, PEER_BEATS = ROOT / "docs/accuracy.md", ROOT / "build/peer-beats.json"
PARTS = ("clips", "songs", "piano")
OURS = "**beatquorum**"
PEERS = {"madmom": "madmom", "essentia-committee": "Essentia", "librosa": "librosa"}
MUSIC = {UNFAMILIAR: "Unfamiliar clips", CLIPS: "Test clips", SONGS: "Test songs"}
NO_DOUBT, RIGHT = "No doubt", "Right, of those"
#: Another processor rounds otherwise, which may move a beat here and there.
TOLERANCE = 0.25

#: For each kind of music and each system, the figures in percent.
Figures = dict[tuple[str, str], dict[str, float]]


def _ours(recording: Recording) -> dict[str, float]:
    analysis = beatquorum.analyze(recording.file, device="cpu")
    row = scoring.scores(recording, analysis) | {NO_DOUBT: float(analysis.doubt is None)}
    return row if analysis.doubt else row | {RIGHT: float(row[scoring.F] >= scoring.RIGHT)}


def _piano(file: Path) -> dict[str, float]:
    is_match = file.suffix == ".match"
    truth = read_performance(file).notated if is_match else corpus.truth(file)
    scores = corpus.scores(truth, beatquorum.analyze(file, device="cpu").beats)
    return {"F": scores["f_measure"], "CMLt": scores["cmlt"], "AMLt": scores["amlt"]}


def _means(rows: Iterator[dict[str, float]]) -> dict[str, float]:
    return (100 * pd.DataFrame(rows).mean()).to_dict()


def _peer_beats(data: Path) -> dict[str, dict[str, list[float]]]:
    beats = json.loads(PEER_BEATS.read_text()) if PEER_BEATS.exists() else {}
    for row in pd.read_parquet(data / "peers.parquet").itertuples():
        beats.setdefault(row.clip, {})[row.peer] = row.times_s
    return beats


def _of_peer(recording: Recording, times_s: list[float]) -> dict[str, float]:
    row = scoring.scores(recording, Analysis(duration_s=0, beats=np.unique(times_s)))
    return {name: row[name] for name in ("F", "CMLt", "AMLt", "Unbroken", "Tight") if name in row}


def measured(data: Path, parts: list[str], pool: Executor) -> Figures:
    figures, peers = {}, _peer_beats(data)
    for kind, music in MUSIC.items():
        if ("songs" if kind == SONGS else "clips") in parts:
            chosen = [one for one in recordings.held_out(data) if one.kind == kind]
            figures[music, OURS] = _means(pool.map(_ours, chosen, chunksize=4))
            for peer, name in PEERS.items() if all(one.name in peers for one in chosen) else ():
                figures[music, name] = _means(_of_peer(r, peers[r.name][peer]) for r in chosen)
    if "piano" in parts:
        asap = sorted(data.glob("symbolic/asap/*.mid"))[::HELD_OUT_EVERY]
        batik = sorted(data.glob("symbolic/batik/*.match"))
        for music, files in (("ASAP", asap), ("Batik", batik)):
            figures[music, OURS] = _means(pool.map(_piano, files))
    return figures


def _rows(lines: list[str]) -> Iterator[tuple[int, list[str], list[str]]]:
    """The number, the header and the cells of each row in a table that begins with `Music`."""
    header: list[str] = []
    for number, line in enumerate(lines):
        cells = [cell.strip() for cell in line.split("|")[1:-1]]
        if not cells or cells[:2] == ["Music", "System"]:
            header = cells
        elif header and not re.fullmatch("-+", cells[0]):
            yield number, header, cells


def updated(page: str, figures: Figures) -> tuple[str, list[str]]:
    """The page with those figures in its tables, and a sentence for each of ours that fell."""
    lines, falls, listed = page.split("\n"), [], set()
    for number, header, cells in _rows(lines):
        listed.add(key := (cells[0], cells[1]))
        for column, name in enumerate(header):
            if (value := figures.get(key, {}).get(name)) is not None:
                if key[1] == OURS and value < float(cells[column] or 0) - TOLERANCE:
                    falls.append(f"{key[0]}: {name} fell from {cells[column]} to {value:.1f}.")
                cells[column] = f"{value:.1f}"
        lines[number] = f"| {' | '.join(cells)} |".replace("|  ", "| ")
    falls += [f"{PAGE.name} has no row for {' and '.join(key)}." for key in figures.keys() - listed]
    return "\n".join(lines), falls


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder that docs/accuracy.md describes")
    parser.add_argument("parts", nargs="*", help=f"by default {', '.join(PARTS)}")
    parser.add_argument("--write", action="store_true", help="put the figures on the page")
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - set(PARTS):
        parser.error(f"there is no part {unknown.pop()}")
    if not (arguments.data / "test.txt").exists():
        parser.error("there is no test.txt there; with make, pass DATA=FOLDER")
    with ProcessPoolExecutor(
        usable_cores(), get_context("spawn"), torch.set_num_threads, (1,)
    ) as pool:
        figures = measured(arguments.data, arguments.parts or list(PARTS), pool)
    table = pd.DataFrame(figures).T
    rows = ([*key, *row.astype(object).fillna("")] for key, row in table.iterrows())
    corpus.print_table("In percent", ["Music", "System", *table.columns], rows)
    page, falls = updated(PAGE.read_text("utf-8"), figures)
    if arguments.write:
        PAGE.write_text(page, "utf-8")
    print("", *falls or ["No figure has fallen."], sep="\n")
    sys.exit(1 if falls and not arguments.write else 0)


if __name__ == "__main__":
    main()
