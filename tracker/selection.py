"""From the members' beats to a result: agreement, selection, grid, bars, confidence and doubt."""

from collections.abc import Mapping
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ..evaluation import measures
from ..evaluation.agreement import Agreement, mutual_agreement
from . import bars, confidence, doubt, given, grid, members
from .bars import Count
from .committee import CommitteeResult
from .confidence import Estimate, TrackSigns
from .grid import Section
from .kernel import Floats, Ints
from .metre import opinion
from .options import Options
from .records import Analysis, Pair, Segment
from .tempo import fit_bpm
from .whole_track import beats as whole_track


class Selection(NamedTuple):
    """An analysis that has yet to be judged, and what that takes. No signs without an MMA."""

    analysis: Analysis
    counted: Count | None = None
    signs: TrackSigns | None = None


def analysis_of(result: CommitteeResult, options: Options) -> Analysis:
    """The selected beats, with their confidence and doubt."""
    if options.is_grid_tentative and result.consensus is None:
        options = replace(options, grid="off")
    found = selection_of(result, options)
    if not found.signs:
        return found.analysis
    return judged(found, result, options, confidence.estimate(found.signs))


def selection_of(result: CommitteeResult, options: Options) -> Selection:
    """Select the consensus if there is one, or else by MaxMA among the members that have beats."""
    given_s = np.array(options.given_s)
    candidates = {name: given.pin(beats, given_s) for name, beats in result.candidates.items()}
    if all(len(beats) < 2 for beats in candidates.values()):
        empty = Analysis(duration_s=result.end_s, beats=given_s, confidence=0.0)
        return Selection(replace(empty, candidates=candidates, errors=result.errors))
    agreement = mutual_agreement(candidates, duration_s=result.end_s)
    analysis = replace(by_maxma(candidates, agreement), errors=result.errors)
    tracked_s, is_consensus = analysis.beats, False
    if result.consensus is not None and len(result.consensus) > 1:
        tracked_s, is_consensus = result.consensus, True
    whole = whole_track.decide(tracked_s, result, options, is_consensus=is_consensus)
    selected = "consensus" if is_consensus else analysis.selected
    analysis = with_beats(analysis, whole.beats_s, selected, whole.grid)
    heard = opinion.of(analysis.beats, result.evidence)
    count = bars.counted(analysis.beats, result.evidence, options, grid=analysis.grid, heard=heard)
    analysis = with_bars(analysis, count and count.places, options)
    if analysis.mma_bits is None:
        return Selection(analysis)
    if len(analysis.beats) < confidence.MIN_BEATS or not analysis.bpm:
        return Selection(replace(analysis, confidence=0.0, doubt="pulse", doubt_at_s=0.0))
    signs = confidence.signs_of(
        analysis, result, options, heard=heard, count=count, evidence_s=agreement.evidence_s
    )
    return Selection(analysis, count, signs)


def judged(
    found: Selection, result: CommitteeResult, options: Options, estimate: Estimate
) -> Analysis:
    """With all that follows from those probabilities."""
    analysis, odds = found.analysis, estimate.segments
    assert analysis.bpm
    if analysis.grid and options.grid == "auto":
        odds = _shared_in_sections(odds, analysis)
    finding = doubt.find(analysis, result, estimate, found.counted)
    segments = zip(analysis.segments, odds, strict=True)
    # A member that failed on a later piece of a long file has no row, but has had its say.
    is_fitted = members.is_fitted_committee(analysis.candidates) and not result.evidence.say.beats
    return replace(
        analysis,
        confidence=estimate.beats,
        confidence_fitted=is_fitted,
        bar_confidence=estimate.bars,
        alternative_bpm=doubt.alternative_bpm(analysis.bpm, estimate),
        doubt=finding.doubt,
        doubt_at_s=finding.at_s,
        segments=tuple(replace(segment, confidence=own) for segment, own in segments),
    )


def select(result: CommitteeResult, options: Options) -> Floats:
    """The beats that `analysis_of` would select with no grid, and none of the rest."""
    options = replace(options, grid="off")
    if result.consensus is None or len(result.consensus) < 2:
        return selection_of(result, options).analysis.beats
    return whole_track.decide(result.consensus, result, options, is_consensus=True).beats_s


def by_maxma(candidates: Mapping[str, Floats], agreement: Agreement) -> Analysis:
    """All that follows from the members' beats alone."""
    spans = zip(pairwise(agreement.edges_s.tolist()), agreement.window_mma_bits, strict=True)
    analysis = Analysis(
        duration_s=float(agreement.edges_s[-1]),
        beats=np.empty(0),
        mma_bits=agreement.mma_bits,
        difficulty=agreement.difficulty,
        maxma_member=agreement.maxma_member,
        candidates=candidates,
        candidate_bpm={name: fit_bpm(times) for name, times in candidates.items()},
        candidate_bits=agreement.member_bits,
        agreement=_pairs(candidates, agreement),
        segments=tuple(Segment(*span, None, bits, None) for span, bits in spans),
    )
    return with_beats(analysis, candidates[agreement.maxma_member], agreement.maxma_member)


def with_beats(
    analysis: Analysis, beats_s: Floats, selected: str | None, sections: tuple[Section, ...] = ()
) -> Analysis:
    """With other beats selected, and their tempi. If they are a grid's, `sections` is that grid."""
    segments = tuple(
        replace(s, bpm=fit_bpm(confidence.within(beats_s, s))) for s in analysis.segments
    )
    bpm = grid.prevailing_bpm(sections) if sections else fit_bpm(beats_s)
    return replace(
        analysis, beats=beats_s, bpm=bpm, selected=selected, segments=segments, grid=sections
    )


def with_bars(analysis: Analysis, places: Ints | None, options: Options) -> Analysis:
    """With the beats' places in the bar. A short bar adds a section, so the kind follows too."""
    length = None if places is None else options.beats_per_bar or bars.usual_length(places)
    sections = grid.with_bars(analysis.grid, places, length)
    kind = None if options.grid == "off" or not len(analysis.beats) else grid.tempo_kind(sections)
    return replace(
        analysis, bar_positions=places, beats_per_bar=length, grid=sections, tempo_kind=kind
    )


def _shared_in_sections(odds: list[float | None], analysis: Analysis) -> list[float | None]:
    """No segment is less sure than the mean of its section, since a breakdown has the very grid
    that the passages around it bear out."""
    starts_s = np.array([section.start_s for section in analysis.grid[1:]])
    owners = starts_s.searchsorted([(s.start_s + s.end_s) / 2 for s in analysis.segments])
    known = np.array([own is not None for own in odds])
    totals = np.bincount(owners, np.array([own or 0.0 for own in odds]))
    means = (totals / np.bincount(owners, known).clip(1))[owners].tolist()
    return [None if own is None else max(own, mean) for own, mean in zip(odds, means, strict=True)]


def _pairs(candidates: Mapping[str, Floats], agreement: Agreement) -> tuple[Pair, ...]:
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
