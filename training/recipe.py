"""How the shipped weights and the confidence are made. docs/model.md gives the reasons.

1. Music is rendered from MIDI files and from notes of our own.
2. The frame network learns for a long time from that alone.
3. It goes on for a short time with the recordings: once with all, and once without each fold.
4. The metre network learns from both kinds of music, likewise.
5. The confidence is fitted to what each fold's networks make of the fold.

Whatever is finished is kept in the work folder, and the long steps save checkpoints there.
"""

import logging
import shutil
from concurrent.futures import Executor
from functools import partial
from pathlib import Path

import safetensors.torch
import torch

from ..ops.models import files, two_rates, weights
from ..tracker import confidence
from ..tracker.metre import network as metre_network
from . import calibration, fit, metre, out_of_fold, recordings
from .corpus import Corpus, Shares, kept
from .recordings import CLIPS, FOLDS, SONGS, Recording
from .rendering import catalogue

#: The shares of the kinds of rendered music, among each other.
RENDERED = {
    "midi-songs": 0.53,
    "classical": 0.15,
    "grooves": 0.11,
    "events": 0.095,
    "beatless": 0.034,
    "electronic": 0.023,
    "other_bars": 0.023,
    "drums": 0.015,
    "metronome": 0.01,
    "pop_piano": 0.006,
    "clicks": 0.004,
}
BASE_STEPS, BASE_RATE = 16_000, 0.007
MIXED_STEPS, MIXED_RATE, MIXED_RECORDINGS = 5000, 0.003, {CLIPS: 0.43, SONGS: 0.17}
METRE_STEPS, METRE_RECORDINGS = 5000, {CLIPS: 0.2, SONGS: 0.07}
LOG_STEPS = 2000
_log = logging.getLogger(__name__)


def set_up() -> None:
    """One thread to a process gives the same weights however many cores there are."""
    logging.basicConfig(format="%(asctime)s %(message)s", datefmt="%X")
    _log.setLevel(logging.INFO)
    torch.set_num_threads(1)
    torch.set_flush_denormal(True)


def _with_rendered(recorded: Shares) -> Shares:
    rest = 1 - sum(recorded.values())
    return {**recorded, **{kind: rest * share for kind, share in RENDERED.items()}}


def _named(corpus: Corpus, network: str, fold: int | None) -> Path:
    return corpus.work / f"{network}-{'all' if fold is None else f'without-{fold}'}.safetensors"


def prepare(corpus: Corpus, kind: str) -> None:
    """Make the music of that kind, and its spectrograms."""
    if kind in RENDERED:
        catalogue.render(corpus.data, corpus.rendered, {kind: catalogue.KINDS[kind].size})
    corpus.pieces({kind: 1})


def _trained(
    file: Path, start: two_rates.Network, corpus: Corpus, shares: Shares, fold: int | None,
    *, steps: int, learning_rate: float,
) -> bytes:  # fmt: skip
    def on_step(step: int) -> None:
        if step % LOG_STEPS == 0:
            _log.info("%s: step %d of %d", file.stem, step, steps)

    network = fit.fit(
        start,
        [piece.example for piece in corpus.pieces(shares, fold)],
        steps=steps,
        learning_rate=learning_rate,
        seed=steps,
        checkpoint=file.with_suffix(".checkpoint"),
        on_step=on_step,
    )
    file.with_suffix(".checkpoint").unlink()
    return weights.serialise(network)


def base_weights(corpus: Corpus) -> Path:
    """The frame network that has heard no recording."""

    def make(out: Path) -> None:
        torch.manual_seed(0)
        start, shares = two_rates.Network(two_rates.Layout()), _with_rendered({})
        out.write_bytes(
            _trained(file, start, corpus, shares, None, steps=BASE_STEPS, learning_rate=BASE_RATE)
        )

    file = corpus.work / "frames-base.safetensors"
    return kept(file, make)


def frame_weights(corpus: Corpus, fold: int | None) -> Path:
    """The frame network that has heard all the recordings but those of that fold."""

    def make(out: Path) -> None:
        start = weights.trainable(base_weights(corpus).read_bytes())
        shares = _with_rendered(MIXED_RECORDINGS)
        out.write_bytes(
            _trained(file, start, corpus, shares, fold, steps=MIXED_STEPS, learning_rate=MIXED_RATE)
        )

    file = _named(corpus, "frames", fold)
    return kept(file, make)


def metre_weights(corpus: Corpus, fold: int | None) -> Path:
    """The same for the metre network."""

    def make(out: Path) -> None:
        pieces = corpus.pieces(_with_rendered(METRE_RECORDINGS), fold)
        weighted = [(piece.example.weight, metre.readings(piece)) for piece in pieces]
        out.write_bytes(safetensors.torch.save(metre.fit(weighted, steps=METRE_STEPS).state_dict()))

    return kept(_named(corpus, "metre", fold), make)


def _trials(corpus: Corpus, recording: Recording) -> list[out_of_fold.Trial]:
    fold = recording.fold
    return out_of_fold.trials(recording, frame_weights(corpus, fold), metre_weights(corpus, fold))


def scores_file(corpus: Corpus) -> Path:
    """The rows of `out_of_fold.judged`."""
    return corpus.work / "scores.parquet"


def calibrate(corpus: Corpus, pool: Executor) -> None:
    in_folds = [one for one in recordings.for_training(corpus.data) if one.fold is not None]
    results = pool.map(partial(_trials, corpus), in_folds, chunksize=8)
    every = [trial for trials in results for trial in trials]
    confidence.COEFFICIENTS.write_text(calibration.as_json(out_of_fold.cases(every)), "utf-8")
    out_of_fold.judged(every).to_parquet(scores_file(corpus))


def rebuild(corpus: Corpus, pool: Executor) -> None:
    """Make all that is missing, and put the results in the package."""
    folds = [None, *range(FOLDS)]
    recordings.for_training(corpus.data)  # Data that is missing should not cost an hour.
    list(pool.map(partial(prepare, corpus), [*RENDERED, CLIPS, SONGS]))
    base = pool.submit(base_weights, corpus)
    shipped_metre, *_ = pool.map(partial(metre_weights, corpus), folds)
    base.result()
    shipped_frames, *_ = pool.map(partial(frame_weights, corpus), folds)
    calibrate(corpus, pool)
    shutil.copyfile(shipped_frames, files.SHIPPED)
    shutil.copyfile(shipped_metre, metre_network.SHIPPED)
