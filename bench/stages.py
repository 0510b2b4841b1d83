"""Where the time of an analysis goes, and what an accelerator would leave to the host."""

import time
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from pathlib import Path
from unittest import mock

import torch

import beatquorum
from beatquorum.flows import pipeline
from beatquorum.ops import extract, filters, intervals, periodicity, resample, spectrum
from beatquorum.storage.audio.reading import AudioFile
from beatquorum.tracker import consensus, members, selection, validation
from beatquorum.tracker.whole_track import beats as whole_track
from bench import corpus

#: Each stage: whether an accelerator takes it, and its functions. Inner stages are taken off.
STAGES = {
    "Decoding and mixing down": (False, [(AudioFile, "_checked")]),
    "Resampling": (True, [(resample, "on_host")]),
    "STFT and bands": (True, [(spectrum, "measure")]),
    "Network": (True, [(extract, "_network_outputs")]),
    "Interval clusters": (True, [(intervals, "cluster_intervals")]),
    "Periodicities": (
        True,
        [(periodicity, name) for name in ("thresholded_acf", "running_acf", "resonance")],
    ),
    "Onset functions, peaks, low band": (True, [(extract, "extract"), (filters, "low_band")]),
    **{
        f"`{name}`": (False, [(members.load(name), "track")])
        for name in validation.make_options().members
    },
    "Consensus": (False, [(consensus, "decode")]),
    "Level, phase and grid": (False, [(whole_track, "decide")]),
    "Bars, agreement and confidence": (False, [(selection, "analysis_of")]),
    "The rest": (False, [(pipeline, "analyze")]),
}


class Stopwatch:
    """Charges each moment to the innermost stage that is under way."""

    def __init__(self) -> None:
        self.seconds: Counter[str] = Counter()
        self._open, self._since = [""], time.process_time()

    def _charge(self) -> None:
        now = time.process_time()
        self.seconds[self._open[-1]] += now - self._since
        self._since = now

    def around(self, stage: str, function: Callable) -> Callable:
        def call(*arguments: object, **named: object) -> object:
            self._charge()
            self._open.append(stage)
            try:
                result = function(*arguments, **named)
            finally:
                self._charge()
                self._open.pop()
            if isinstance(result, Iterator):
                step = self.around(stage, lambda: next(result, None))
                return (item for [item] in iter(lambda: _boxed(step()), None))
            return result

        return call


def _boxed(item: object) -> list | None:
    """An array can't be compared with `iter`'s sentinel."""
    return None if item is None else [item]


def _per_minute_ms(files: list[Path]) -> dict[str, float]:
    beatquorum.analyze(files[0], device="cpu")
    watch = Stopwatch()
    with ExitStack() as stack:
        for stage, (_, functions) in STAGES.items():
            for owner, name in functions:
                timed = watch.around(stage, getattr(owner, name))
                stack.enter_context(mock.patch.object(owner, name, timed))
        audio_s = sum(beatquorum.analyze(file, device="cpu").duration_s for file in files)
    return {stage: 60_000 * watch.seconds[stage] / audio_s for stage in STAGES}


def report(sets: dict[str, list[Path]]) -> None:
    found = [_per_minute_ms(files) for files in sets.values()]
    rows = [
        [
            stage,
            "device" if moves else "host",
            *(100 * ms[stage] / sum(ms.values()) for ms in found),
        ]
        for stage, (moves, _) in STAGES.items()
    ]
    on_host = [sum(row[at] for row in rows if row[1] == "host") for at in range(2, len(rows[0]))]
    rows += [["All that stays on the host", "", *on_host]]
    rows += [["All, in ms for a minute of audio", "", *(sum(ms.values()) for ms in found)]]
    corpus.print_table("Stages, in % of the time", ["Stage", "With a GPU", *sets], rows)


def transfers(file: Path) -> None:
    """What crosses to an accelerator and back, counted on the `meta` device."""
    options = validation.make_options()
    source = pipeline.Source(file)
    [signal] = source.pieces(options)
    tensors = extract.launch([signal], validation.front_end(options), torch.device("meta"))
    minutes = extract.round_size(len(signal.samples)) / signal.rate / 60
    down = 4 * sum(tensor.numel() for tensor in tensors.values())
    print(
        f"\nFor a minute of audio, {4 * 44_100 * 60 / 1e6:.1f} MB of 44.1 "
        "kHz mono go to the device "
        f"and {down / minutes / 1e6:.2f} MB come back."
    )
