"""Fitting the network to a store's own annotations, and keeping the result only if it is better."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np

from ...evaluation import measures
from ...flows.devices import session
from ...ops import devices
from ...ops.framing import FINE_FRAME_S
from ...ops.models import files, weights
from ...ops.models.model import Model
from ...ops.models.two_rates import Network
from ...storage.errors import BeatquorumError
from ...storage.recovery import opening
from ...storage.store import model
from ...tracker.records import BeatSequence
from ...tracker.validation import OptionError
from ...training import adapting
from ...training.examples import Example
from ..api.arguments import PathLike
from . import scoring, training_music

#: The default number of steps: so many for each minute of music, within these limits.
STEPS_PER_MINUTE, MIN_STEPS, MAX_STEPS = 10, 300, 3000
#: The least gain in the mean of F-measure and AMLt that counts as better.
MIN_GAIN = 0.002
#: The new weights lie one of these shares of the way from the shipped ones to the trained ones:
#: the first that has so much of the best one's gain, or falls short of it by no more than noise.
SHARES, MOST_OF_GAIN, NOISE = (0.35, 0.5, 0.7, 1.0), 0.7, 0.005
#: A minute each of so many tracks without annotations is compared before and after, and the
#: network is held to what it knew on as many again.
OTHER_TRACKS = 100
#: A track's beats have changed if the old and the new have a lower F-measure than this.
SAME_BEATS = 0.9


@dataclass(frozen=True, kw_only=True)
class Training:
    """What `train` did. `before` and `after` are the network's on the tracks held back."""

    n_learned: int
    n_held_back: int
    before: dict[str, float]
    after: dict[str, float]
    #: Whether the store now uses the new weights, and their file if so.
    adopted: bool
    weights: Path | None
    #: The store's tracks that have no annotation, how many of those were tried with the old and
    #: the new weights, and on how many of these the network's beats differ.
    n_others: int = 0
    n_compared: int = 0
    n_changed: int = 0


def train(
    *,
    store: PathLike | None = None,
    agreed: int = 0,
    steps: int | None = None,
    seed: int = 0,
    device: str = "auto",
    progress: Callable[[str, int, int], None] | None = None,
) -> Training:
    """Fine-tune the shipped network on the store's ground truth and corrections.

    It is held to what it knew on the store's other tracks, so that it does not forget them.
    A quarter of the annotated tracks are held back. If the result beats the weights in use on
    those, the store adopts it, and its next run analyses every track again.

    Args:
        store: As for `run`.
        agreed: Also learn from up to this many tracks without annotations whose beats are surest.
        steps: How long to train. By default it follows from the amount of music.
        seed: For the order and variation of the excerpts.
        device: As for `analyze`.
        progress: As for `run`.
    """
    if agreed < 0 or (steps is not None and steps < 1):
        raise OptionError("There must be at least one step, and no fewer than 0 agreed tracks.")
    folder, report = opening.open_folder(store), progress or (lambda *_: None)
    chosen_device = session.tested_device(device)
    learned, held_back = training_music.split(training_music.annotated(folder))
    learned += training_music.agreed(folder, agreed, [*learned, *held_back])
    others = training_music.others(folder, [*learned, *held_back])
    n_tried = min(OTHER_TRACKS, max(OTHER_TRACKS // 5, len(others) // 2))
    sure = [one for one in others[n_tried:] if not one.track["doubt"]][:OTHER_TRACKS]
    with devices.one_thread():
        lessons, tests = (training_music.examples(own, report) for own in (learned, held_back))
        tried, kept = (training_music.examples(own, report, 1) for own in (others[:n_tried], sure))
    if not lessons or not any(len(e.beats.times_s) for test in tests for e in test):
        raise BeatquorumError("Too few annotated tracks could be read; check that they are there.")
    examples = [example for own in lessons for example in own]
    minutes = sum(len(example.level) for example in examples) * FINE_FRAME_S / 60
    total = steps or int(np.clip(STEPS_PER_MINUTE * minutes, MIN_STEPS, MAX_STEPS))
    # Always from the shipped weights, so that no earlier training has seen what is held back.
    learn = partial(
        adapting.fine_tune,
        weights.trainable(),
        examples,
        [own[0] for own in kept],
        steps=total,
        seed=seed,
        on_step=lambda step: report("Training", step, total),
    )
    old = weights.load(model.weights(folder))
    new, after = least_changed(
        weights.trainable(), session.there_or_on_cpu(chosen_device, learn), tests
    )
    before = _scores(old, tests)
    is_better = (
        _merit(after) - _merit(before) >= MIN_GAIN and after["f_measure"] >= before["f_measure"]
    )
    content = weights.serialise(new, origin=files.shipped_digest())
    return Training(
        n_learned=len(lessons),
        n_held_back=len(tests),
        before=before,
        after=after,
        n_others=len(others),
        n_compared=len(tried),
        n_changed=_count_changed(old, new, [own[0] for own in tried]),
        adopted=is_better,
        weights=model.adopt(folder, content) if is_better else None,
    )


def least_changed(
    start: Network, trained: Network, tests: list[list[Example]]
) -> tuple[Network, dict[str, float]]:
    """The weights nearest to the start that have most of the gain, and their scores.

    What is forgotten grows with the distance, and most of what is learned comes early.
    """
    networks = [adapting.part_way(start, trained, share) for share in SHARES]
    scores = [_scores(own, tests) for own in networks]
    gains = np.array([_merit(own) for own in scores]) - _merit(_scores(start, tests))
    at = int(np.argmax(gains >= min(MOST_OF_GAIN * gains.max(), gains.max() - NOISE)))
    return networks[at], scores[at]


def _merit(scores: dict[str, float]) -> float:
    return (scores["f_measure"] + scores["amlt"]) / 2


def _count_changed(old: Model, new: Network, examples: list[Example]) -> int:
    pairs = zip(adapting.beats_of(old, examples), adapting.beats_of(new, examples), strict=True)
    return sum(measures.f_measure(a.times_s, b.times_s) < SAME_BEATS for a, b in pairs)


def _scores(network: Model, tests: list[list[Example]]) -> dict[str, float]:
    def of(example: Example, estimate: BeatSequence) -> dict[str, float]:
        skip_s = min(measures.SKIP_S, float(example.beats.times_s[-1]) / 4)
        found = scoring.compare(example.beats, estimate, (skip_s, example.beats.times_s[-1] + 0.1))
        return {name: found[name] for name in ("f_measure", "cmlt", "amlt")}

    with_beats = [test for test in tests if len(test[0].beats.times_s)]
    return scoring.mean_of(
        [
            scoring.mean_of(list(map(of, test, adapting.beats_of(network, test))))
            for test in with_beats
        ]
    )
