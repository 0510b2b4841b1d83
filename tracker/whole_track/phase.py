"""Which half-beats are the beats, and which the off-beats.

That is voted on for the whole track, and changes only on lasting evidence.
"""

import math
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from ...ops.activations import beat_near, downbeat_near
from ...ops.settings import within
from .. import timing
from ..committee import CommitteeResult
from ..kernel import Flags, Floats, Floats32, Ints, kernel
from ..options import Options

#: A member's beat votes for a half-beat within this long.
VOTE_S = 0.05
#: A given beat outvotes all else.
GIVEN_VOTE = 1e4
#: The low band's amplitude is compared over 60 ms before a half-beat and 60 ms from 5 ms before.
RISE_SAMPLES, RISE_LEAD = 83, 7
#: Music that leaves its phase and returns within this long was never edited.
LONGEST_SYNCOPATION_S = 90.0
#: If a model gives no downbeats, one beat in so many is taken to be one.
USUAL_BAR = 4


@dataclass(frozen=True)
class Constants:
    #: The votes of the members, the consensus, the network's two outputs, and a rise in the bass.
    #: They follow a logistic regression on songs and clips.
    member_vote: float = within(0, 10, default=0.25)
    consensus_vote: float = within(0, 10, default=0.2)
    beat_vote: float = within(0, 10, default=0.05)
    downbeat_vote: float = within(0, 10, default=0.5)
    bass_vote: float = within(0, 10, default=0.6)
    #: What the activations' beats get on top of that, times the squared say of other models.
    model_vote: float = within(0, 10, default=2.0)
    #: What a change of phase costs on a grid, in votes, and by how much each beat's votes must
    #: lead on both sides of it, or else the network's probability.
    edit_cost: float = 17.0
    edit_margin: float = 0.45
    network_edit_margin: float = 0.8


def votes_at(pulse_s: Floats, result: CommitteeResult, options: Options) -> Floats:
    """How much speaks for each half-beat being a beat: about 1 if everything does."""
    c = options.constants("phase", Constants())

    def has_beat(beats_s: Floats) -> Flags:
        return np.abs(timing.nearest(beats_s, pulse_s) - pulse_s) < VOTE_S

    low_band, members = result.evidence.low_band, result.candidates.values()
    votes = c.bass_vote * _rises(low_band.values, low_band.nearest(pulse_s))
    votes += c.member_vote / len(members) * sum(has_beat(own) for own in members if len(own))
    if result.consensus is not None and len(result.consensus):
        votes += c.consensus_vote * has_beat(result.consensus)
    if activations := result.evidence.activations:
        beat, downbeat = beat_near(activations, pulse_s), downbeat_near(activations, pulse_s)
        votes += (c.beat_vote + c.model_vote * result.evidence.say.beats**2) * beat
        votes += c.downbeat_vote * (beat / USUAL_BAR if downbeat is None else downbeat)
    if options.given_s:
        votes += GIVEN_VOTE * has_beat(np.array(options.given_s))
    return votes


def _rises(samples: Floats32, places: Ints) -> Floats:
    """By how much the amplitude rises at each place, as a share of the mean amplitude."""
    energies = _energies(samples, places)
    rises: Floats = np.sqrt(energies[:, 1]) - np.sqrt(energies[:, 0])
    return (rises / math.sqrt(energies.mean() + 1e-20)).clip(0, 1)


@kernel
def _energies(samples: Floats32, places: Ints) -> Floats:
    """[place, (before, after)]"""
    energies = np.zeros((len(places), 2))
    for at, place in enumerate(places):
        for side, first in enumerate((place - RISE_SAMPLES - 2 * RISE_LEAD, place - RISE_LEAD)):
            for index in range(max(first, 0), min(first + RISE_SAMPLES, len(samples))):
                energies[at, side] += samples[index] ** 2
    return energies


def on_grid(pulse_s: Floats, result: CommitteeResult, options: Options) -> list[Ints]:
    """The indices of the beats among a grid's half-beats, in runs of one phase.

    There is one run unless an edit drops just half a beat. That turns all the evidence around,
    and for good, where a syncopated passage turns some of it for a while.
    """
    c, votes = options.constants("phase", Constants()), votes_at(pulse_s, result, options)
    sign = np.where(np.arange(len(votes)) % 2, -2, 2)
    leads = [sign * votes / c.edit_margin]
    if activations := result.evidence.activations:
        leads.append(sign * beat_near(activations, pulse_s) / c.network_edit_margin)
    is_even = alternation(votes, np.full(len(votes), c.edit_cost))
    is_even[1::2] ^= True
    edges = [0, *(np.flatnonzero(np.diff(is_even)) + 1).tolist(), len(votes)]
    while len(edges) > 2 and votes.max() < GIVEN_VOTE / 2:
        margins = [max(abs(lead[a:b].mean()) for lead in leads) for a, b in pairwise(edges)]
        for at in range(1, len(margins) - 1):
            margins[at] *= pulse_s[edges[at + 1]] - pulse_s[edges[at]] > LONGEST_SYNCOPATION_S
        if margins[weakest := int(np.argmin(margins))] >= 1:
            break
        edges = [0, *(e for e in edges[1:-1] if e not in edges[weakest : weakest + 2]), len(votes)]
    return [
        np.arange(first + (first + (leads[0][first:stop].sum() < 0)) % 2, stop, 2)
        for first, stop in pairwise(edges)
    ]


def alternation(votes: Floats, flip_costs: Floats) -> Flags:
    """Viterbi over two states: the beats are the even half-beats, or the odd ones."""
    if votes.max() > GIVEN_VOTE / 2:  # A given beat sets the phase for all the rest.
        flip_costs = np.full(len(votes), GIVEN_VOTE / 4)
    return _alternation(votes, flip_costs)


@kernel
def _alternation(votes: Floats, flip_costs: Floats) -> Flags:
    flipped, score = np.zeros((len(votes), 2), dtype=np.bool_), np.zeros(2)
    for at in range(len(votes)):
        for state in range(2):
            if score[1 - state] - flip_costs[at] > score[state]:
                score[state], flipped[at, state] = score[1 - state] - flip_costs[at], True
        score[at % 2] += votes[at]
    is_beat, state = np.empty(len(votes), dtype=np.bool_), int(score[1] > score[0])
    for at in range(len(votes) - 1, -1, -1):
        is_beat[at] = at % 2 == state
        state = 1 - state if flipped[at, state] else state
    return is_beat
