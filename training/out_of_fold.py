"""What becomes of each recording when it is heard by networks that never met it."""

from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..flows import pipeline
from ..tracker import confidence, selection
from ..tracker.committee import CommitteeResult
from ..tracker.metre import network as metre_network
from ..tracker.options import Options
from ..tracker.records import Analysis
from ..tracker.selection import Selection
from ..tracker.validation import make_options
from . import calibration, scoring
from .calibration import SAME_LEVEL, Case
from .recordings import Recording

DEFAULT, NO_GRID = "The default", "`--grid off`"
MAXMA, WITHOUT_NETWORK = "`--select maxma`", "MaxMA without `neural`"


class Judgeable(NamedTuple):
    """What a confidence is fitted to, and all that a doubt then needs."""

    case: Case
    selected: Selection
    result: CommitteeResult
    options: Options


class Trial(NamedTuple):
    """What one member, or one way of selecting, made of one recording."""

    row: dict[str, Any]
    judgeable: Judgeable | None = None


def trials(recording: Recording, frame_weights: Path, metre_weights: Path) -> list[Trial]:
    """The committee works once for them all. From here on, this process has that metre network."""
    metre_network.SHIPPED = metre_weights
    options = make_options(weights=frame_weights.read_bytes())
    source = pipeline.Source(recording.file)
    result = replace(pipeline.run_committee(source, options), end_s=source.duration_s)
    classic = replace(
        result,
        candidates={name: beats for name, beats in result.candidates.items() if name != "neural"},
        consensus=None,
        evidence=replace(result.evidence, activations=None, mel=None),
    )
    options = replace(options, weights=None)
    no_grid = replace(options, grid="off")
    every = {
        DEFAULT: _selected(recording, result, options),
        NO_GRID: _selected(recording, result, no_grid)._replace(judgeable=None),
        MAXMA: _selected(recording, replace(result, consensus=None), no_grid),
        WITHOUT_NETWORK: _selected(recording, classic, no_grid),
    }
    for name, beats_s in result.candidates.items():
        row = scoring.scores(recording, Analysis(duration_s=0, beats=beats_s))
        every[f"`{name}`"] = Trial({name: row[name] for name in scoring.BEAT_MEASURES[:3]})
    about = {"name": recording.name, "kind": recording.kind, "genre": recording.genre}
    return [
        trial._replace(row=about | {"system": system} | trial.row)
        for system, trial in every.items()
    ]


def _selected(recording: Recording, result: CommitteeResult, options: Options) -> Trial:
    selected = selection.selection_of(result, options)
    beats_s, labels_s = selected.analysis.beats, recording.labels().times_s
    row = scoring.scores(recording, selected.analysis)
    row["mma_bits"] = selected.analysis.mma_bits or 0.0
    if not selected.signs or len(labels_s) < 2:
        return Trial(row)
    between = Analysis(duration_s=0, beats=(beats_s[1:] + beats_s[:-1]) / 2)
    case = Case(
        selected.signs,
        recording.fold or 0,
        row[scoring.F],
        scoring.scores(recording, between)[scoring.F],
        row.get(scoring.DOWNBEAT_F),
        float(np.median(np.diff(beats_s)) / np.median(np.diff(labels_s))),
    )
    # Thousands of these are held at once, and a doubt reads only the activations.
    little = result.evidence.level_db.between(0, 0)
    evidence = replace(result.evidence, detection=little, low_band=little, mel=None)
    return Trial(row, Judgeable(case, selected, replace(result, evidence=evidence), options))


def judged(every: list[Trial]) -> pd.DataFrame:
    """A row for each trial, with the confidence that is fitted without its fold."""
    weights = calibration.without_each_fold(cases(every))
    rows = []
    for row, judgeable in every:
        if judgeable:
            case, selected, result, options = judgeable
            estimate = confidence.estimate(case.signs, weights[case.signs.model, case.fold])
            row = row | _verdict(selection.judged(selected, result, options, estimate), case)
        rows.append(row)
    return pd.DataFrame(rows)


def cases(every: list[Trial]) -> list[Case]:
    return [trial.judgeable.case for trial in every if trial.judgeable]


def _verdict(analysis: Analysis, case: Case) -> dict[str, Any]:
    row: dict[str, Any] = {
        "confidence": analysis.confidence,
        "bar_confidence": analysis.bar_confidence,
        "doubt": analysis.doubt or "none",
    }
    if analysis.bpm and abs(np.log(case.ratio)) > 2 * SAME_LEVEL:
        error = np.log((analysis.alternative_bpm or np.inf) / analysis.bpm / case.ratio)
        row["is_alternative_right"] = float(abs(error) < SAME_LEVEL)
    return row
