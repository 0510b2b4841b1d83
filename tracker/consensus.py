"""The `consensus` selection: one path through the evidence of all members.

MaxMA picks a member, and the classic members outvote the network because they share their
mistakes of level and phase. Here the models' activations are the ground, and each member adds
to them: a little for the moments of its beats, and for its period at any level, in proportion to
how far the rest bear it out just then. Where they all keep a steady tempo, so does the path.

On notes, `beatroot` alone knows their exact times, lengths and harmony. Where a performance bends
the tempo so that the committee splits, no blend does as well as it does, and it is followed.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
from scipy.ndimage import uniform_filter1d

from ..ops.activations import CERTAIN_ODDS
from ..ops.features import Features
from ..ops.settings import within
from . import bar_pointer, timing
from .bar_pointer import LOG_PERIODS
from .evidence import LEADING, Say
from .kernel import Floats
from .options import Options

#: A member's beat speaks for the moments this near it, and its period for those this near that.
VOTE_SIGMA_S = 0.035
PERIOD_SIGMA = 0.06
#: Members are compared every so often, over this many such steps.
STEP_S = 0.5
REACH_STEPS = 17
SAME_PERIOD = 0.04
#: With given beats, where the committee is this unanimous, a change of period costs so many times
#: as much, and no other moment has better log odds than these.
STEADY, GIVEN_FIRMNESS, PLAIN_ODDS = 0.6, 2.0, -1.0


@dataclass(frozen=True)
class Constants(bar_pointer.Weights):
    min_bpm: float = 40.0
    max_bpm: float = 240.0
    beat_bonus: float = within(-5, 10, default=2.2)
    period_exponent: float = within(0, 1, default=0.6)
    tempo_weight: float = within(0, 10, default=0.25)
    bar_weight: float = within(0, 10, default=0.3)
    stiffness: float = 11.0
    #: What a unanimous committee adds to the log odds of a moment, and of a period.
    beat_votes: float = within(0, 20, default=1.0)
    period_votes: float = within(0, 100, default=10.0)
    #: The share of a period's votes that goes to its double and its half as well.
    octave_share: float = within(0, 1, default=0.9)
    #: The stiffness grows by this share of itself where the committee is unanimous.
    steadiness: float = within(0, 20, default=2.0)
    #: On notes, `beatroot` is followed where the committee is less unanimous than this.
    trust_on_notes: float = within(0, 1, default=0.9)
    #: The weight of another model's activations, where our network's have 1 (`pool.py`), and how
    #: many times that they have where they leave no doubt. With 0, the member only votes.
    model_weight: float = within(0, 100, default=1.0)
    clear_gain: float = within(1, 100, default=9.0)
    #: The same for a member of one's own that gives beat times.
    times_weight: float = within(0, 100, default=0.2)


def decode(
    features: Features, options: Options, candidates: Mapping[str, Floats], say: Say
) -> Floats:
    """The beats of one passage. The votes give way as other models' `say` grows past a half."""
    c = options.constants("consensus", Constants())
    assert features.activations, "without any, committee.track() leaves the selection to MaxMA"
    spans = (features.start_s, features.end_s)
    own = {name: beats[slice(*np.searchsorted(beats, spans))] for name, beats in candidates.items()}
    voters = [beats for name, beats in own.items() if len(beats) > 1 and name != "neural"]
    steps_s = np.arange(spans[0], spans[1] + STEP_S, STEP_S)
    periods = np.array([_log_periods(beats, steps_s) for beats in voters]).reshape(-1, len(steps_s))
    trust = _trust(periods)
    unanimity = float(trust.sum(0).mean())
    is_split = features.is_symbolic and unanimity < c.trust_on_notes
    if is_split and say.beats < LEADING and len(own.get("beatroot", ())) > 1:
        return own["beatroot"]
    heed = min(1.0, 2 * (1 - say.beats))
    trust, unanimity = heed * trust, heed * unanimity
    at = bar_pointer.moments(features.activations)
    step = np.rint((at.times_s - spans[0]) / STEP_S).astype(np.int64).clip(0, len(steps_s) - 1)
    votes = (_nearness(voters, at.times_s) * trust[:, step]).sum(0)
    period_votes = _period_votes(periods, trust, c.octave_share)[step]
    at = at._replace(
        beat_odds=at.beat_odds + c.beat_votes * (votes - 0.5 * trust.sum(0)[step]),
        periods=(at.periods + c.period_votes * period_votes).astype(np.float32),
    )
    c = replace(c, stiffness=c.stiffness * (1 + c.steadiness * unanimity))
    if options.given_s and unanimity > STEADY:
        # Given beats set the phase, so a slip must not pay where the network prefers another.
        c = replace(
            c, stiffness=c.stiffness * GIVEN_FIRMNESS, jump_cost=c.jump_cost * GIVEN_FIRMNESS
        )
        is_given = at.beat_odds > CERTAIN_ODDS / 4
        at = at._replace(
            beat_odds=np.where(is_given, at.beat_odds, at.beat_odds.clip(max=PLAIN_ODDS))
        )
    at = bar_pointer.favouring(at, options.given_period_s)
    path = bar_pointer.decode(at, options.period_range_s(c.min_bpm, c.max_bpm), c)
    return timing.sharpened(path.times_s, features.onsets)


def _nearness(voters: list[Floats], times_s: Floats) -> Floats:
    """[member, moment] 1 on a beat, falling to 0 beside it."""
    gaps_s = np.array([timing.nearest(beats, times_s) - times_s for beats in voters])
    nearness: Floats = np.exp(-0.5 * (gaps_s.reshape(-1, len(times_s)) / VOTE_SIGMA_S) ** 2)
    return nearness


def _log_periods(beats_s: Floats, steps_s: Floats) -> Floats:
    intervals = uniform_filter1d(np.log(np.diff(beats_s)), 3, mode="nearest")
    periods: Floats = np.interp(steps_s, (beats_s[1:] + beats_s[:-1]) / 2, intervals)
    return periods


def _trust(periods: Floats) -> Floats:
    """[member, step] The share of the others that have a member's period, or its double or half.

    It is scaled so that a unanimous committee's trust adds up to 1.
    """
    count = len(periods)
    octaves = (periods[:, None] - periods) / np.log(2)
    alike = np.abs(octaves - np.rint(octaves)) * np.log(2) < SAME_PERIOD
    share = (alike.sum(1) - 1) / (count - 1) if count > 1 else np.ones_like(periods)
    trust: Floats = uniform_filter1d(share, REACH_STEPS, mode="nearest") ** 2 / max(1, count)
    return trust


def _period_votes(periods: Floats, trust: Floats, octave_share: float) -> Floats:
    """[step, bin] The trust that each period has."""
    octaves = (LOG_PERIODS - periods[:, :, None]) / np.log(2)
    level = np.rint(octaves).clip(-1, 1)
    nearness = np.exp(-0.5 * ((octaves - level) * np.log(2) / PERIOD_SIGMA) ** 2)
    votes: Floats = (trust[:, :, None] * nearness * np.where(level, octave_share, 1)).sum(0)
    return votes
