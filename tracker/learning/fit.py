"""The training loop, for the shipped weights and for a user's own."""

import copy
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import torch
import torch.nn.functional as F
from torch import Tensor, nn

from ...ops.extract import activations_of
from ...ops.features import Series
from ...ops.framing import FINE_FRAME_S, FIRST_FRAME_S
from ...ops.network import CHANNELS, PERIOD_STEP, Network, by_frame, for_inference, period_odds
from ..members import neural
from ..options import Options
from ..records import BeatSequence
from .examples import BAR_PARTS, Batch, Example, at_other_tempi, draw
from .muon import Muon

EXCERPTS_PER_STEP = 8
#: So many of those come from music on which the network is to stay as it is, if there is any.
KEPT_PER_STEP = 4
WEIGHT_DECAY = 0.08
FINE_LEARNING_RATE = 1e-3
#: So many examples are also kept at other tempi. Fewer other tracks than this count for less.
MOST_MOVED, FEW_OTHERS = 200, 20
#: The weights of the losses, relative to that of the beats.
DOWNBEAT_WEIGHT = 1.0
PERIOD_WEIGHT = 0.08
BAR_PART_WEIGHT = 0.05


def loss(network: Network, parts_head: nn.Module, batch: Batch) -> Tensor:
    """Cross-entropy of beats, downbeats, period and part of the bar, wherever they are known.

    The last is only for learning: it makes every frame say something about the bars.
    """
    described, stride = network.described(batch.level), network.layout.stride
    outputs = network.head(described)[:, :, 0].float()
    odds = by_frame(outputs[:, : 2 * stride], stride)
    marks = F.binary_cross_entropy_with_logits(odds, batch.beats, reduction="none")
    beats, downbeats = (marks * batch.beats_mask).mean((0, 2))
    periods = -(outputs[:, 2 * stride :].log_softmax(1) * batch.periods[..., ::stride]).sum(1)
    parts = F.cross_entropy(
        parts_head(described)[:, :, 0].float(),
        batch.bar_parts[:, ::stride].long(),
        ignore_index=-1,
        reduction="none",
    )
    total: Tensor = (
        beats
        + DOWNBEAT_WEIGHT * downbeats
        + PERIOD_WEIGHT * (periods * batch.periods_mask[:, ::stride]).mean()
        + BAR_PART_WEIGHT * parts.mean()
    )
    return total


def _as_heard_by(teacher: Network, batch: Batch) -> Batch:
    """With that network's own outputs as the targets."""
    with torch.no_grad():
        outputs = teacher(batch.level)
    return Batch(
        batch.level,
        outputs[:, :2].sigmoid(),
        torch.ones_like(batch.beats_mask),
        outputs[:, 2:].softmax(1),
        torch.ones_like(batch.periods_mask),
        torch.full_like(batch.bar_parts, -1),
    )


def schedule(step: int, steps: int) -> float:
    """The share of the learning rate: it rises quickly, stays a while, and falls to nothing."""
    share = (step + 0.5) / steps
    return min(20 * share, 1.4 * (1 - share), 1)


def _has_fast_bfloat16(device: torch.device) -> bool:
    if device.type == "cuda":
        return bool(torch.cuda.is_bf16_supported(including_emulation=False))
    return device.type == "cpu" and bool(getattr(torch.cpu, "_is_avx512_bf16_supported", bool)())


def fit(
    network: Network,
    examples: Sequence[Example],
    *,
    steps: int,
    learning_rate: float,
    seed: int = 0,
    kept: Sequence[Example] = (),
    device: torch.device | None = None,
    on_step: Callable[[int], Any] = lambda step: None,
) -> Network:
    """A trained copy of the network.

    On the music of `kept`, which needs no beats, it is trained to give what it gave before. Its
    normalisation then stays as it is too, which a few examples of one kind would upset.
    """
    device, rng = device or torch.device("cpu"), np.random.default_rng(seed)
    teacher, network = for_inference(network, device), copy.deepcopy(network)
    network.to(device, memory_format=torch.channels_last)  # type: ignore[call-overload]
    for module in network.modules():
        module.training = not (kept and isinstance(module, torch.nn.BatchNorm2d))
    inner = [p for p in list(network.parameters())[1:-2] if p.ndim == 4]
    rest = [p for p in network.parameters() if not any(p is kernel for kernel in inner)]
    with torch.random.fork_rng(devices=[]):
        torch.manual_seed(seed)
        parts_head = nn.Conv2d(CHANNELS, BAR_PARTS, 1, device=device)
        nn.init.zeros_(parts_head.weight)
        rest += parts_head.parameters()
        muon, optimiser = Muon(inner), torch.optim.AdamW(rest, weight_decay=0, fused=True)
        for step in range(steps):
            optimiser.param_groups[0]["lr"] = rate = learning_rate * schedule(step, steps)
            batch = draw(examples, EXCERPTS_PER_STEP - KEPT_PER_STEP * bool(kept), rng).to(device)
            if kept:
                old = _as_heard_by(teacher, draw(kept, KEPT_PER_STEP, rng).to(device))
                batch = Batch(*map(torch.cat, zip(batch, old, strict=True)))
            with torch.autocast(device.type, torch.bfloat16, _has_fast_bfloat16(device)):
                total = loss(network, parts_head, batch)
            network.zero_grad()
            parts_head.zero_grad()
            total.backward()  # type: ignore[no-untyped-call]
            torch.nn.utils.clip_grad_norm_(network.parameters(), 0.5)
            optimiser.step()
            muon.step(rate, WEIGHT_DECAY)
            on_step(step + 1)
    return network.cpu().eval()


def fine_tune(
    network: Network, examples: Sequence[Example], others: Sequence[Example], **settings: Any
) -> Network:
    """`fit` for a user's few tracks, without forgetting the rest of music.

    The network is held to what it gave on `others`, and on the examples at far other tempi, which
    stand in where there are no others.
    """
    moved = [own for example in examples[:MOST_MOVED] for own in at_other_tempi(example)]
    kept = [replace(own, weight=1 / max(len(others), FEW_OTHERS)) for own in others]
    kept += [replace(own, weight=1 / len(moved)) for own in moved]
    return fit(network, examples, learning_rate=FINE_LEARNING_RATE, kept=kept, **settings)


def part_way(start: Network, end: Network, share: float) -> Network:
    """The network whose weights lie that share of the way from the one's to the other's."""
    network = copy.deepcopy(start)
    with torch.no_grad():
        for own, target in zip(network.parameters(), end.parameters(), strict=True):
            own.lerp_(target, share)
    return network


def beats_of(network: Network, examples: Sequence[Example]) -> list[BeatSequence]:
    """What the `neural` member makes of each example, with that network."""
    model, found = for_inference(network, torch.device("cpu")), []
    for example in examples:
        with torch.inference_mode():
            outputs = model(torch.from_numpy(example.level).float().T[None])
            periods = period_odds(outputs, torch.tensor([len(example.level)]))
        activations = activations_of(
            Series(outputs[0, :2].T.numpy(), FIRST_FRAME_S, FINE_FRAME_S),
            Series(periods[0].T.numpy(), FIRST_FRAME_S, PERIOD_STEP * FINE_FRAME_S),
        )
        path = neural.decode(activations, Options())
        found.append(BeatSequence(path.times_s, path.places))
    return found
