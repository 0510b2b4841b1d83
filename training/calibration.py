"""Fitting `confidence.json` to what was made of music that the networks had not heard."""

import json
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import optimize, special

from ..tracker import confidence
from ..tracker.confidence import Coefficients, Signs, TrackSigns
from ..tracker.readings import AS_TRACKED, OFF_BEAT, Reading
from .scoring import RIGHT

#: The weight of the squared coefficients, of standardised signs, in a regression's loss.
RIDGE = 1.0
#: A tempo within this of the labelled one, in its logarithm, is at that level.
SAME_LEVEL = 0.06


class Case(NamedTuple):
    """A track's signs, and how its result compares with its labels."""

    signs: TrackSigns
    fold: int
    f_measure: float
    off_beat_f_measure: float
    downbeat_f_measure: float | None
    #: The labelled tempo over ours.
    ratio: float

    def true_reading(self) -> Reading | None:
        if abs(np.log(self.ratio)) < SAME_LEVEL and self.off_beat_f_measure > self.f_measure:
            return OFF_BEAT
        near = (r for r in self.signs.readings if abs(np.log(r.ratio / self.ratio)) < SAME_LEVEL)
        return next(near, AS_TRACKED if self.f_measure >= RIGHT else None)


def _regression(choices: Sequence[Sequence[Signs]], chosen: Sequence[int]) -> dict[str, float]:
    """The weights under which each chosen one is likeliest among its own choices."""
    table = pd.DataFrame([signs for own in choices for signs in own])
    scale = table.std().where(lambda deviation: deviation > 0, 0.3)
    values = (table.fillna(0) / scale).to_numpy()
    counts = np.array([len(own) for own in choices])
    starts = counts.cumsum() - counts

    def loss(weights: np.ndarray) -> tuple[float, np.ndarray]:
        scores = values @ weights
        totals = np.logaddexp.reduceat(scores, starts)
        errors = np.exp(scores - totals.repeat(counts))
        errors[starts + chosen] -= 1
        ridge = RIDGE * weights * (table.columns != "intercept")
        return (
            totals - scores[starts + chosen]
        ).sum() + ridge @ weights / 2, errors @ values + ridge

    found = optimize.minimize(loss, np.zeros(len(scale)), jac=True).x
    return dict((found / scale).round(4))


def _yes_or_no(pairs: Sequence[tuple[Signs | None, float | None]]) -> dict[str, float]:
    known = [(signs, score) for signs, score in pairs if signs and score is not None]
    choices = [[{}, {"intercept": 1.0} | signs] for signs, _ in known]
    return _regression(choices, [int(score >= RIGHT) for _, score in known])


def fitted(cases: Sequence[Case]) -> Coefficients:
    """Each regression in turn, since the next takes its result as a sign."""
    read = [(case.signs.readings, true) for case in cases if (true := case.true_reading())]
    choices = [list(own.values()) for own, _ in read]
    weights = {"readings": _regression(choices, [list(own).index(true) for own, true in read])}
    signs = [
        confidence.beat_signs(c.signs, confidence.of_readings(c.signs, weights)) for c in cases
    ]
    weights["beats"] = _yes_or_no([(own, c.f_measure) for own, c in zip(signs, cases, strict=True)])
    odds = [
        special.expit(confidence.log_odds(own, weights["beats"])) if own else 0 for own in signs
    ]
    pairs = zip(odds, cases, strict=True)
    bars = [(confidence.bar_signs(c.signs, own), c.downbeat_f_measure) for own, c in pairs]
    return weights | {"bars": _yes_or_no(bars)}


def _by_model(cases: Sequence[Case]) -> dict[str, list[Case]]:
    models = ("with_network", "without_network")
    return {model: [case for case in cases if case.signs.model == model] for model in models}


def as_json(cases: Sequence[Case]) -> str:
    """The content of `confidence.json`."""
    every = {model: fitted(chosen) for model, chosen in _by_model(cases).items()}
    return json.dumps(every, indent=1) + "\n"


def without_each_fold(cases: Sequence[Case]) -> dict[tuple[str, int], Coefficients]:
    """For each model and fold, coefficients to measure that fold with."""
    return {
        (model, fold): fitted([case for case in chosen if case.fold != fold])
        for model, chosen in _by_model(cases).items()
        for fold in {case.fold for case in chosen}
    }
