"""Beat This! (F. Foscarin, J. Schlüter and G. Widmer, ISMIR 2024), through its makers' package.

This module needs the extra `beat-this`, and only the process that runs that member imports it.
"""

from collections.abc import Callable

import numpy as np
import torch
from beat_this.inference import Audio2Frames
from numpy.typing import NDArray

from .activations import Activations, probability

FRAME_RATE = 50.0
#: Its spectrogram mirrors the signal's ends, which takes some samples.
SHORTEST_S = 0.1


class Model:
    """A member: it is called with mono samples and their rate."""

    def __init__(
        self, checkpoint: str, device: str = "cpu", on_step: Callable[[], object] = lambda: None
    ) -> None:
        """`checkpoint` is a file, or the name of one that the package fetches and keeps.

        `on_step` is called for every 30 s of audio, as a sign of life.
        """
        # `torch.load` refuses a CPU that has a number, which stands in for a GPU in tests.
        self._frames = Audio2Frames(checkpoint, "cpu" if device.startswith("cpu") else device)

        def hook(*_: object) -> None:
            on_step()

        self._frames.model.register_forward_hook(hook)

    def __call__(self, samples: NDArray[np.float32], sample_rate: int) -> Activations:
        samples = np.pad(samples, (0, max(0, round(SHORTEST_S * sample_rate) - len(samples))))
        odds = torch.stack(self._frames(samples, sample_rate)).cpu().numpy()
        return Activations(*probability(odds), frame_rate=FRAME_RATE)
