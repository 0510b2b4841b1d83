"""What `beatquorum train` gains and forgets, and which tracks are best to correct.

    python -m bench.corrections DATA WORK

A network that has not heard a fold stands for the shipped one, and the fold for a user's library.
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd

from beatquorum.app.research.training import MIN_STEPS, least_changed
from beatquorum.ops.models import weights
from beatquorum.ops.models.two_rates import Network
from beatquorum.training import adapting, recipe, recordings
from beatquorum.training.corpus import Corpus
from beatquorum.training.examples import Example
from beatquorum.training.out_of_fold import DEFAULT
from beatquorum.training.recordings import CLIPS, SONGS, Recording
from bench.corpus import print_table, scores

#: The hardest fold, in which there is most to learn.
FOLD = 0
CORRECTED, SEEDS = 24, 3


def _of_fold(corpus: Corpus, kind: str) -> list[Recording]:
    every = recordings.for_training(corpus.data)
    return [one for one in every if (one.fold, one.kind) == (FOLD, kind)]


def _examples(corpus: Corpus, chosen: list[Recording]) -> list[Example]:
    examples = (corpus.of_recording(recording).example for recording in chosen)
    return [Example(example.level, example.beats) for example in examples]


def _scores(network: Network, tests: list[Example]) -> np.ndarray:
    rows = []
    for test, beats in zip(tests, adapting.beats_of(network, tests), strict=True):
        start_s, end_s = test.beats.times_s[[0, -1]] + [-0.07, 0.07]
        is_labelled = (beats.times_s > start_s) & (beats.times_s < end_s)
        rows.append(scores(test.beats, beats.times_s[is_labelled]))
    return 100 * pd.DataFrame(rows)[["f_measure", "cmlt", "amlt"]].mean().to_numpy()


def compare_choices(corpus: Corpus, start: Network) -> None:
    """Half of the fold's clips may be corrected, and the other half is scored."""
    rows = pd.read_parquet(recipe.scores_file(corpus), filters=[("system", "==", DEFAULT)])
    rows = rows.set_index("name")
    gains: dict[str, list[np.ndarray]] = {"The top of `rank --by doubt`": [], "At random": []}
    for seed in range(SEEDS):
        shuffled = list(np.random.default_rng(seed).permutation(_of_fold(corpus, CLIPS)))
        pool, tests = shuffled[::2], _examples(corpus, shuffled[1::2])
        doubted = sorted(pool, key=lambda clip: np.nan_to_num(rows["confidence"][clip.name]))
        before = _scores(start, tests)
        for by_seed, order in zip(gains.values(), (doubted, pool), strict=True):
            sure = [clip for clip in order[CORRECTED:] if rows["doubt"][clip.name] == "none"]
            lessons, others = _examples(corpus, order[:CORRECTED]), _examples(corpus, sure)
            trained = adapting.fine_tune(start, lessons, others, steps=MIN_STEPS, seed=seed)
            by_seed.append(_scores(adapting.part_way(start, trained, 0.7), tests) - before)
    table = [
        [
            name,
            *(f"{mean:+.1f}" for mean in np.mean(by_seed, 0)),
            ", ".join(f"{gain[0]:+.1f}" for gain in by_seed),
        ]
        for name, by_seed in gains.items()
    ]
    header = [f"{CORRECTED} corrected", "F", "CMLt", "AMLt", "F for each seed"]
    print_table(f"Gains on {len(tests)} other clips", header, table)


def measure_forgetting(corpus: Corpus, start: Network) -> None:
    """Train on the fold's songs alone, with no other track in the store, and score its clips."""
    songs, clips = _examples(corpus, _of_fold(corpus, SONGS)), _of_fold(corpus, CLIPS)
    lessons = [song for at, song in enumerate(songs) if at % 5]
    trained = adapting.fine_tune(start, lessons, [], steps=2 * MIN_STEPS)
    new, _ = least_changed(start, trained, [[song] for song in songs[::5]])
    easy = [clip for clip in clips if clip.genre in ("country", "disco")]
    table = [
        [name, len(tests), *(_scores(new, tests) - _scores(start, tests))]
        for name, tests in (
            ("Songs held back", songs[::5]),
            ("All clips", _examples(corpus, clips)),
            ("Country and disco", _examples(corpus, easy)),
        )
    ]
    print_table(f"Change after {len(lessons)} songs", ["", "Tracks", "F", "CMLt", "AMLt"], table)


if __name__ == "__main__":
    recipe.set_up()
    music = Corpus(*(Path(name).resolve() for name in sys.argv[1:]))
    network = weights.trainable(recipe.frame_weights(music, FOLD).read_bytes())
    compare_choices(music, network)
    measure_forgetting(music, network)
