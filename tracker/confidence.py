"""The probability that the selected beats are right: an F-measure of at least 0.8."""

import math

from beatquorum.evaluation.agreement import MIN_EVIDENCE_S

#: A logistic regression on `mma_bits`, over the clips of docs/accuracy.md.
INTERCEPT = -2.66
PER_BIT = 1.17


def estimate(mma_bits: float | None, evidence_s: float) -> float | None:
    """Lower for very short clips, whose few beats agree by chance."""
    if mma_bits is None:
        return None
    probability = 1 / (1 + math.exp(-INTERCEPT - PER_BIT * mma_bits))
    return probability * min(1.0, evidence_s / (1.25 * MIN_EVIDENCE_S)) ** 3
