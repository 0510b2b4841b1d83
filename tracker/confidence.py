"""The probabilities that a track's beats are right, that its downbeats are, and of other readings.

Right is an F-measure of at least 0.8. Each is a logistic regression on the committee's agreement
and on the networks' own evidence, and each builds on the one before: readings, beats, bars.
`confidence.json` has the coefficients, fitted to out-of-fold results (docs/model.md).
"""

import json
import math
from collections.abc import Mapping
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.special import expit, softmax

from ..evaluation import measures
from ..evaluation.agreement import MIN_EVIDENCE_S
from ..ops.activations import beat_near, frames_around
from . import given, readings
from .bars import Count
from .committee import CommitteeResult
from .kernel import Floats
from .metre.opinion import Opinion
from .options import Options
from .readings import AS_TRACKED, Reading
from .records import Analysis, Segment

COEFFICIENTS = Path(__file__).with_name("confidence.json")
#: A segment with fewer beats is not judged.
MIN_BEATS = 3
GUESS = 0.25
#: A beat explains the activations within this long of it.
PEAK_S = 0.06

Signs = dict[str, float]
#: For `readings`, `beats` and `bars`, the weight of each sign.
Coefficients = Mapping[str, Mapping[str, float]]


class TrackSigns(NamedTuple):
    """All that speaks for or against a track's result."""

    #: `with_network` or `without_network`: each has its own coefficients.
    model: str
    readings: dict[Reading, Signs]
    #: For each segment that has an MMA and some beats, and the number of beats in each.
    segments: list[Signs | None]
    n_beats: list[int]
    bars: Signs | None
    #: The time that the members' scored beats cover.
    evidence_s: float


class Estimate(NamedTuple):
    """Probabilities. Those of the readings take it that one of them is right."""

    readings: dict[Reading, float]
    segments: list[float | None]
    beats: float
    bars: float | None


@cache
def coefficients() -> dict[str, Coefficients]:
    found: dict[str, Coefficients] = json.loads(COEFFICIENTS.read_bytes())
    return found


def within(beats_s: Floats, segment: Segment) -> Floats:
    return beats_s[slice(*np.searchsorted(beats_s, [segment.start_s, segment.end_s]))]


def signs_of(
    analysis: Analysis,
    result: CommitteeResult,
    options: Options,
    *,
    heard: Opinion | None,
    count: Count | None,
    evidence_s: float,
) -> TrackSigns:
    """For an analysis that has a tempo. `heard` and `count` are of its beats."""
    return TrackSigns(
        "with_network" if heard else "without_network",
        readings.signs(analysis, heard, result, given.lead(options)),
        [_segment_signs(own, analysis, result, heard) for own in analysis.segments],
        [len(within(analysis.beats, own)) for own in analysis.segments],
        count and {"margin": math.log1p(max(count.margin, 0.0)), "slips": count.slip_share},
        evidence_s,
    )


def _segment_signs(
    segment: Segment, analysis: Analysis, result: CommitteeResult, heard: Opinion | None
) -> Signs | None:
    beats_s = within(analysis.beats, segment)
    if segment.mma_bits is None or len(beats_s) < MIN_BEATS:
        return None
    others = [within(beats, segment) for beats in analysis.candidates.values()]
    found = {
        "support": float(np.mean([measures.f_measure(beats_s, other) for other in others])),
        "unevenness": math.log(float(np.abs(np.diff(np.log(np.diff(beats_s)))).mean()) + 0.01),
    }
    if not heard or not result.evidence.activations:
        return found | {"mma_bits": segment.mma_bits}
    activations = result.evidence.activations.between(beats_s[0] - 0.1, beats_s[-1] + 0.1)
    near = activations.beat[frames_around(activations, beats_s, PEAK_S)]
    return found | {
        "strength": float(beat_near(activations, beats_s).mean()),
        "explained": logit(float(near.sum() / (activations.beat.sum() + 1e-9))),
    }


def logit(share: float) -> float:
    share = min(max(share, 0.005), 0.995)
    return math.log(share / (1 - share))


def log_odds(found: Signs, weights: Mapping[str, float]) -> float:
    return weights.get("intercept", 0.0) + sum(weights[name] * own for name, own in found.items())


def of_readings(found: TrackSigns, weights: Coefficients) -> dict[Reading, float]:
    scores = [log_odds(own, weights["readings"]) for own in found.readings.values()]
    return dict(zip(found.readings, softmax(scores).tolist(), strict=True))


def beat_signs(found: TrackSigns, odds: Mapping[Reading, float]) -> Signs | None:
    """The segments' signs, averaged by their beats, the odds of the reading, and whether there is
    more to go by than a clip."""
    scored = [(own, n) for own, n in zip(found.segments, found.n_beats, strict=True) if own]
    if not scored:
        return None
    total = sum(n for _, n in scored)
    means = {name: sum(own[name] * n for own, n in scored) / total for name in scored[0][0]}
    return means | {"reading": logit(odds[AS_TRACKED]), "is_long": float(len(scored) > 1)}


def bar_signs(found: TrackSigns, beats: float) -> Signs | None:
    """`beats` is the probability that those are right."""
    return found.bars and found.bars | {"beats": logit(beats)}


def estimate(found: TrackSigns, weights: Coefficients | None = None) -> Estimate:
    """All are lower for very short clips, whose few beats agree by chance."""
    weights = weights or coefficients()[found.model]
    odds = of_readings(found, weights)
    scale = min(1.0, found.evidence_s / (1.25 * MIN_EVIDENCE_S)) ** 3

    def probability(own: Signs) -> float:
        return scale * float(expit(log_odds(own, weights["beats"])))

    whole = beat_signs(found, odds) or {}
    beats = probability(whole) if whole else 0.0
    bars = None
    if of_bars := bar_signs(found, beats):
        # However sure the beats are, bars that lead by nothing are a guess.
        bars = min(
            scale * float(expit(log_odds(of_bars, weights["bars"]))), GUESS + of_bars["margin"]
        )
    segments = [None if own is None else probability(whole | own) for own in found.segments]
    return Estimate(odds, segments, beats, bars)
