"""The frame network's training loop, for the shipped weights and for a user's own."""

import copy
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import torch
import torch.nn.functional as F
from torch import Tensor, nn

from ..ops.models.model import STEP_FRAMES, Model
from ..ops.models.two_rates import Network
from ..tracker.bar_pointer import LOG_PERIODS
from .examples import Example
from .excerpts import Batch, Source
from .optimiser import Optimiser, precision, schedule
from .targets import BAR_PARTS, BEAT_PARTS, UNKNOWN

EXCERPTS_PER_STEP = 8
#: So many of those come from music on which the network is to stay as it is, if there is any.
KEPT_PER_STEP = 4
WEIGHT_DECAY, LARGEST_NORM = 0.08, 0.5
#: The weights of the losses, relative to those of the beats and the downbeats.
PERIOD_WEIGHT, PART_WEIGHT = 0.08, 0.05
#: The width of a period's target, in its logarithm.
PERIOD_SIGMA = 0.06
CHECKPOINT_STEPS = 1000
CPU = torch.device("cpu")


class Learner(nn.Module):
    """A network, and a head for the parts of the beat and the bar that serves only in learning."""

    def __init__(self, network: Network) -> None:
        super().__init__()
        self.network = copy.deepcopy(network)
        self.parts = nn.Conv2d(network.layout.fast_channels, BEAT_PARTS + BAR_PARTS, 1)
        for values in self.parts.parameters():
            nn.init.zeros_(values)

    def loss(self, batch: Batch, teacher: Model | None = None) -> Tensor:
        """Cross-entropy wherever the truth is known. On the last `KEPT_PER_STEP` excerpts, the
        truth is what a teacher says."""
        with precision(batch.level.device):
            described = self.network.described(batch.level)
            heads = self.network.heads(described, batch.level.shape[1])
            parts = self.parts(described)[:, :, 0].float()
        log_periods = batch.log_periods[:, ::STEP_FRAMES, None]
        periods = _period_targets(log_periods)
        if teacher:
            kept = slice(-KEPT_PER_STEP, None)
            with torch.no_grad():
                taught = teacher(batch.level[kept])
            batch.marks[kept], batch.known[kept] = taught.odds.sigmoid(), 1
            batch.parts[kept] = UNKNOWN
            if taught.periods is not None:
                periods[kept] = taught.periods.softmax(-1)
        marks = F.binary_cross_entropy_with_logits(heads.odds, batch.marks, reduction="none")
        total = (marks * batch.known[..., :2]).sum(-1).mean()
        for column, logits in enumerate(parts.split([BEAT_PARTS, BAR_PARTS], 1)):
            wanted = batch.parts[:, ::STEP_FRAMES, column]
            losses = F.cross_entropy(logits, wanted, ignore_index=UNKNOWN, reduction="none")
            total = total + PART_WEIGHT * losses.mean()
        if heads.periods is None:
            return total
        said = heads.periods.log_softmax(-1)
        fits = (said * periods).sum(-1)
        halved = (said * _period_targets(log_periods + np.log(2))).sum(-1)
        fits = torch.where(batch.may_be_halved[:, None], torch.logaddexp(fits, halved), fits)
        return total - PERIOD_WEIGHT * (fits * batch.known[:, ::STEP_FRAMES, 2]).mean()


def _period_targets(log_periods: Tensor) -> Tensor:
    bins = log_periods.new_tensor(LOG_PERIODS)
    distances = bins - log_periods.clamp(LOG_PERIODS[0], LOG_PERIODS[-1])
    return (-0.5 * (distances / PERIOD_SIGMA) ** 2).softmax(-1)


def fit(
    network: Network,
    examples: Sequence[Example],
    *,
    steps: int,
    learning_rate: float,
    seed: int = 0,
    kept: Sequence[Example] = (),
    device: torch.device = CPU,
    checkpoint: Path | None = None,
    on_step: Callable[[int], Any] = lambda step: None,
) -> Network:
    """A trained copy of the network.

    On the music of `kept`, which needs no beats, it is trained to give what it gave before. Its
    normalisation then stays as it is too, which a few examples of one kind would upset.

    A run that was stopped goes on from its `checkpoint`, and ends with the same weights.
    """
    teacher = network.for_inference(device) if kept else None
    with torch.random.fork_rng(devices=[]):
        learner = Learner(network).to(device, memory_format=torch.channels_last)  # type: ignore[call-overload]
        for module in learner.modules():
            module.training = not (kept and isinstance(module, nn.BatchNorm2d))
        outer = (learner.network.first, learner.network.head, learner.parts)
        optimiser = Optimiser(learner, outer, decay=WEIGHT_DECAY)
        first_step = _restored(checkpoint, learner, optimiser)
        for step in range(first_step, steps):
            if step % CHECKPOINT_STEPS == 0:
                _save(checkpoint, step, learner, optimiser)
                rng = np.random.default_rng([seed, step])
                torch.manual_seed(rng.integers(2**62))
                lessons, reminders = Source(examples, rng), Source(kept, rng)
            batch = lessons.batch(EXCERPTS_PER_STEP - KEPT_PER_STEP * bool(kept))
            if kept:
                batch = Batch(
                    *map(torch.cat, zip(batch, reminders.batch(KEPT_PER_STEP), strict=True))
                )
            loss = learner.loss(batch.to(device), teacher)
            optimiser.step(loss, learning_rate * schedule(step, steps), largest_norm=LARGEST_NORM)
            on_step(step + 1)
    trained: Network = learner.network.cpu().eval()
    return trained


def _save(checkpoint: Path | None, step: int, learner: Learner, optimiser: Optimiser) -> None:
    if checkpoint:
        unfinished = checkpoint.with_suffix(".part")
        torch.save([step, learner.state_dict(), optimiser.state()], unfinished)
        unfinished.replace(checkpoint)


def _restored(checkpoint: Path | None, learner: Learner, optimiser: Optimiser) -> int:
    """The step to go on with."""
    if checkpoint is None or not checkpoint.exists():
        return 0
    step, weights, state = torch.load(checkpoint, weights_only=True)
    learner.load_state_dict(weights)
    optimiser.restore(state)
    return int(step)
