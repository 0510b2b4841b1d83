"""Training the shipped network, and one for each fold. What is made is kept for the next time."""

from collections import defaultdict
from collections.abc import Callable, Container
from functools import cache, partial
from pathlib import Path

import numpy as np
import pandas as pd
import soundfile
import torch

from beatquorum.flows.pipeline import Source
from beatquorum.ops import extract, filters, network
from beatquorum.ops.framing import FINE_FRAME_S, SAMPLE_RATE
from beatquorum.tracker.learning import fit
from beatquorum.tracker.learning.examples import Example
from beatquorum.tracker.records import BeatSequence
from beatquorum.tracker.validation import make_options
from beatquorum.training.rendering import catalogue
from bench import corpus

WORK = Path(__file__).resolve().parents[2] / "build/weights"
FOLDS = 4
#: Steps on music that is never scored, then for each fold, and then on everything.
FIRST_STEPS, FOLD_STEPS, LAST_STEPS = 2500, 7000, 16_000
LEARNING_RATE = 0.007
#: How much is drawn from clips, from songs and from generated music.
Shares = tuple[float, float, float]
FIRST_SHARES, SHARES = (0.07, 0, 0.25), (0.55, 0.2, 0.25)
LONGEST_CLIP_S = 45
#: How often a folder's clips are drawn: more for hard genres, and for thin ones that are common.
WEIGHTS = {"short": 0.6, "disco": 0.5, "country": 0.8, "pop": 0.8, "classical": 1.5, "jazz": 1.2}
WEIGHTS |= dict.fromkeys(("metal", "spcup", "assorted"), 1.4)
WEIGHTS |= dict.fromkeys(("hiphop", "reggae", "rock"), 2.5)


@cache
def folds(data: Path) -> dict[Path, int]:
    """The fold of each clip and song. An artist's songs share one, and so do clips with
    consecutive numbers, since those often share an artist."""
    by_folder, by_artist = defaultdict(list), defaultdict(list)
    for file in corpus.clips(data):
        by_folder[file.parent].append(file)
    found = {f: at * FOLDS // len(own) for own in by_folder.values() for at, f in enumerate(own)}
    for song in pd.read_csv(data / "songs/songs.tsv", sep="\t").itertuples():
        by_artist[song.artist].append(data / f"songs/{song.song}.opus")
    sizes = [0] * FOLDS
    for files in sorted(by_artist.values(), key=len, reverse=True):
        sizes[fold := sizes.index(min(sizes))] += len(files)
        found |= dict.fromkeys(files, fold)
    return found


def is_song(file: Path) -> bool:
    return file.parents[1].name == "songs"


def _kept(file: Path, make: Callable[[], tuple[np.ndarray, BeatSequence]]) -> Path:
    """A file with what the networks hear of a sound, and its beats."""
    if not file.exists():
        sound, beats = make()
        sound = sound.astype(np.float32)
        low_band = filters.low_band(torch.from_numpy(sound / np.sqrt(np.mean(sound**2)))[None])
        level = extract.fine_level(extract.Signal(sound, SAMPLE_RATE))
        heard = {"level": level, "low_band": low_band[0].half()}
        places = {} if beats.bar_positions is None else {"places": beats.bar_positions}
        file.parent.mkdir(parents=True, exist_ok=True)
        np.savez(file, times_s=beats.times_s, **heard, **places)
    return file


def recorded(file: Path, work: Path) -> Path:
    def make() -> tuple[np.ndarray, BeatSequence]:
        return next(Source(file).pieces(make_options())).samples, corpus.truth(file)

    return _kept(work / "recorded" / f"{file.stem}.npz", make)


def _rendered(file: Path) -> tuple[np.ndarray, BeatSequence]:
    with np.load(file.with_suffix(".npz")) as labels:
        times_s, places = labels["times_s"], labels["places"]
    return soundfile.read(file)[0], BeatSequence(times_s, places if places.all() else None)


def generated(data: Path, work: Path) -> list[Path]:
    return [
        _kept(work / "generated" / f"{kind}-{file.stem}.npz", partial(_rendered, file))
        for kind, files in catalogue.render(data, work / "rendered").items()
        for file in files
    ]


def music(data: Path, work: Path, held_out: Container[int], shares: Shares) -> dict[Path, float]:
    """All the music but that of those folds, and how often each file is to be drawn."""
    files = [file for file, fold in folds(data).items() if fold not in held_out]
    files += sorted(data.glob("short/*.mp3"))
    kinds = (
        {recorded(f, work): WEIGHTS.get(f.parent.name, 1.0) for f in files if not is_song(f)},
        {recorded(file, work): 1.0 for file in files if is_song(file)},
        dict.fromkeys(generated(data, work), 1.0),
    )
    return {
        file: weight * share / sum(kind.values())
        for kind, share in zip(kinds, shares, strict=True)
        for file, weight in kind.items()
    }


def example(file: Path, weight: float = 1.0) -> Example:
    """Of a whole song, only the part that has labels."""
    with np.load(file) as saved:
        level, times_s, places = saved["level"], saved["times_s"], saved.get("places")
    if len(level) * FINE_FRAME_S > LONGEST_CLIP_S:
        first, last = (max(0, round(at / FINE_FRAME_S)) for at in (times_s[0] - 1, times_s[-1] + 1))
        level, times_s = level[first:last], times_s - first * FINE_FRAME_S
    return Example(level, BeatSequence(times_s, places), weight)


def weights(data: Path, work: Path, name: int | str) -> Path:
    """The network that has not heard the fold of that number; or `first`, which has heard none
    and from which those start; or `all`, which goes on from that of fold 0."""
    if not (file := work / f"network-{name}.safetensors").exists():
        start, held_out, steps, shares = {
            "first": (None, range(FOLDS), FIRST_STEPS, FIRST_SHARES),
            "all": (0, (), LAST_STEPS, SHARES),
        }.get(name, ("first", (name,), FOLD_STEPS, SHARES))
        torch.set_num_threads(1)
        torch.set_flush_denormal(True)
        torch.manual_seed(0)
        found = fit.fit(
            network.Network()
            if start is None
            else network.load(weights(data, work, start).read_bytes()),
            [example(*one) for one in music(data, work, held_out, shares).items()],
            steps=steps,
            learning_rate=LEARNING_RATE,
            seed=steps,
        )
        file.write_bytes(network.serialise(found))
    return file
