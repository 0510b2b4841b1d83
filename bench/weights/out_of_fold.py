"""Scores for every clip and song, from networks that never heard it."""

import json
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import soundfile
import torch

from beatquorum.evaluation import measures
from beatquorum.flows import pipeline
from beatquorum.tracker import confidence, selection
from beatquorum.tracker.committee import CommitteeResult
from beatquorum.tracker.metre import network as metre_network
from beatquorum.tracker.options import Options
from beatquorum.tracker.records import Analysis, BeatSequence
from beatquorum.tracker.selection import Selection
from beatquorum.tracker.validation import make_options
from bench import corpus, song_measures
from bench.weights import calibration, metre, training

CLASSIC = ("beatroot", "ellis", "davies", "degara", "klapuri", "ibt")
DEFAULT, SIX = "The default", "MaxMA without `neural`"
SONGS, CLIPS, EASY_CLIPS = "songs", "mixed clips", "country and disco"


class Trial(NamedTuple):
    """What one way of selecting made of one file."""

    row: dict
    found: Selection | None = None
    case: calibration.Case | None = None
    #: No more of it than a doubt needs.
    result: CommitteeResult | None = None
    options: Options | None = None


def about(file: Path) -> dict:
    """A few clips of country and disco have a lower rate, and count among the mixed ones."""
    is_easy = file.parent.name in ("country", "disco") and soundfile.info(file).samplerate > 16_000
    music = SONGS if training.is_song(file) else EASY_CLIPS if is_easy else CLIPS
    return {"file": file.stem, "folder": file.parent.name, "music": music}


def scores(file: Path, truth: BeatSequence, found: Analysis) -> dict:
    if training.is_song(file):
        return song_measures.scores(truth, found)
    every = corpus.scores(truth, found.beats)
    row = {"F": every["f_measure"], "CMLt": every["cmlt"], "AMLt": every["amlt"]}
    if truth.downbeats is not None and found.bar_positions is not None:
        row["Downbeat F"] = measures.f_measure(
            *map(measures.trim, (truth.downbeats, found.downbeats))
        )
    return row


def _case(file: Path, fold: int, found: Selection, row: dict) -> calibration.Case | None:
    truth, beats_s = corpus.truth(file), found.analysis.beats
    if not found.signs or len(truth.times_s) < 2:
        return None
    between = Analysis(duration_s=0, beats=(beats_s[1:] + beats_s[:-1]) / 2)
    ratio = np.median(np.diff(beats_s)) / np.median(np.diff(truth.times_s))
    off_beat = scores(file, truth, between)["F"]
    return calibration.Case(found.signs, fold, row["F"], off_beat, row.get("Downbeat F"), ratio)


def trials(data: Path, work: Path, file: Path) -> list[Trial]:
    """For each way of selecting and, on a clip, for each member. The committee works once."""
    torch.set_num_threads(1)
    fold, truth, known = training.folds(data)[file], corpus.truth(file), about(file)
    metre_network.SHIPPED = metre.weights(data, work, fold)
    options = make_options(weights=training.weights(data, work, fold).read_bytes())
    source, no_grid = pipeline.Source(file), replace(options, grid="off")
    result = replace(pipeline.run_committee(source, options), end_s=source.duration_s)
    classic = replace(
        result,
        candidates={name: result.candidates[name] for name in CLASSIC},
        consensus=None,
        evidence=replace(result.evidence, activations=None, mel=None),
    )
    found = []
    for system, heard, own in (
        (DEFAULT, result, options),
        ("`--grid off`", result, no_grid),
        ("`--select maxma`", replace(result, consensus=None), no_grid),
        (SIX, classic, no_grid),
    ):
        chosen = selection.selection_of(heard, own)
        row = known | {"system": system, "mma_bits": chosen.analysis.mma_bits or 0.0}
        row |= scores(file, truth, chosen.analysis)
        if system == "`--grid off`":
            found.append(Trial(row))
            continue
        evidence = replace(heard.evidence, detection=None, low_band=None, level_db=None, mel=None)
        slim = replace(heard, evidence=evidence), replace(own, weights=None)
        found.append(Trial(row, chosen, _case(file, fold, chosen, row), *slim))
    for name, beats_s in () if training.is_song(file) else result.candidates.items():
        row = scores(file, truth, Analysis(duration_s=0, beats=beats_s))
        found.append(Trial(known | {"system": f"`{name}`"} | row))
    return found


def judged(every: list[Trial]) -> pd.DataFrame:
    """Write the confidence's coefficients, and judge each file by those fitted without its fold."""
    weights, rows = calibration.write([trial.case for trial in every if trial.case]), []
    for row, found, case, result, options in every:
        if case:
            estimate = confidence.estimate(case.signs, weights[case.signs.model, case.fold])
            own = selection.judged(found, result, options, estimate)
            row = row | {"confidence": own.confidence, "bar_confidence": own.bar_confidence}
            row |= {"doubt": own.doubt or "none", "beats_per_bar": own.beats_per_bar}
            if abs(np.log(case.ratio)) > 2 * calibration.SAME_LEVEL:
                error = np.log((own.alternative_bpm or np.inf) / own.bpm / case.ratio)
                row["alternative"] = float(abs(error) < calibration.SAME_LEVEL)
        rows.append(row)
    return pd.DataFrame(rows)


def peers(data: Path) -> Iterator[dict]:
    files = {file.stem: file for file in corpus.clips(data)}
    every = pd.read_parquet(data / "peers.parquet")
    for peer in every[every["clip"].isin(files)].itertuples():
        file, found = files[peer.clip], Analysis(duration_s=0, beats=np.unique(peer.times_s))
        yield about(file) | {"system": peer.peer} | scores(file, corpus.truth(file), found)


def song_peers(data: Path, kept: Path) -> Iterator[dict]:
    """From the file that bench/song_peers.py writes, if it is there."""
    files = {file.stem: file for file in training.folds(data)}
    for song, own in json.loads(kept.read_text()).items() if kept.exists() else ():
        for peer, times_s in own.items():
            found = Analysis(duration_s=0, beats=np.unique(times_s))
            row = scores(files[song], corpus.truth(files[song]), found)
            yield about(files[song]) | {"system": peer} | row
