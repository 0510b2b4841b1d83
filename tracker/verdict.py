"""From the members' beats to a result: agreement, selection and confidence."""

from itertools import pairwise

import numpy as np

from beatquorum.evaluation import measures
from beatquorum.evaluation.agreement import Agreement, mutual_agreement
from beatquorum.tracker import confidence
from beatquorum.tracker.committee import Hearing
from beatquorum.tracker.kernel import Floats
from beatquorum.tracker.records import Analysis, Pair, Segment
from beatquorum.tracker.tempo import fit_bpm


def judge(hearing: Hearing) -> Analysis:
    """Select by MaxMA among the members that did not crash."""
    candidates, duration_s = hearing.candidates, hearing.end_s
    if all(len(beats) < 2 for beats in candidates.values()):
        return Analysis(
            duration_s=duration_s,
            beats=np.empty(0),
            confidence=0.0,
            candidates=candidates,
            errors=hearing.errors,
        )
    agreement = mutual_agreement(candidates, duration_s=duration_s)
    beats = candidates[agreement.maxma_member]
    return Analysis(
        duration_s=duration_s,
        beats=beats,
        bpm=fit_bpm(beats),
        mma_bits=agreement.mma_bits,
        difficulty=agreement.difficulty,
        confidence=confidence.estimate(agreement.mma_bits, agreement.evidence_s),
        maxma_member=agreement.maxma_member,
        selected=agreement.maxma_member,
        candidates=candidates,
        candidate_bpm={name: fit_bpm(times) for name, times in candidates.items()},
        candidate_bits=agreement.member_bits,
        errors=hearing.errors,
        agreement=_pairs(candidates, agreement),
        segments=_segments(beats, agreement),
    )


def _pairs(candidates: dict[str, Floats], agreement: Agreement) -> tuple[Pair, ...]:
    scored = {name: measures.trim(beats) for name, beats in candidates.items()}
    return tuple(
        Pair(
            member_a=a,
            member_b=b,
            information_gain_bits=bits,
            f_measure=measures.f_measure(scored[a], scored[b]),
            amlt=measures.continuity(scored[a], scored[b]).amlt,
        )
        for (a, b), bits in zip(agreement.pairs, agreement.pair_bits.tolist(), strict=True)
    )


def _segments(beats: Floats, agreement: Agreement) -> tuple[Segment, ...]:
    spans = pairwise(agreement.edges_s.tolist())
    return tuple(
        Segment(
            start_s=start_s,
            end_s=end_s,
            bpm=fit_bpm(beats[np.searchsorted(beats, start_s) : np.searchsorted(beats, end_s)]),
            mma_bits=bits,
            confidence=confidence.estimate(bits, agreement.evidence_s),
        )
        for (start_s, end_s), bits in zip(spans, agreement.window_mma_bits, strict=True)
    )
