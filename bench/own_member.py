"""What madmom adds to the committee: the figures of docs/members.md.

    python -m bench.own_member FILE...

Each file has a `.beats` file beside it. A `.txt` file stands for those that it lists, from its own
folder. madmom is slow, so its activations are kept, under a hash of the samples that it heard.
"""

import argparse
import hashlib
import re
from collections.abc import Callable
from functools import cache
from pathlib import Path

import numpy as np
import platformdirs

import beatquorum
from beatquorum.evaluation import measures
from bench import corpus

PAGE = Path(__file__).parents[1] / "docs" / "members.md"
CACHE = platformdirs.user_cache_path("beatquorum-training") / "madmom"
FRAME_RATE = 100


@cache
def example() -> Callable:
    """The very code that the page shows."""
    blocks = re.findall(r"```python\n(.*?)```", PAGE.read_text("utf-8"), re.DOTALL)
    [code] = [block for block in blocks if "RNNBeatProcessor" in block]
    exec(code, names := {})
    return names["madmom"]


def madmom(samples: np.ndarray, sample_rate: int) -> beatquorum.Activations:
    file = CACHE / f"{hashlib.sha256(samples.tobytes()).hexdigest()[:24]}.npy"
    if not file.exists():
        CACHE.mkdir(parents=True, exist_ok=True)
        np.save(draft := file.with_suffix(".draft.npy"), example()(samples, sample_rate).beat)
        draft.replace(file)
    return beatquorum.Activations(np.load(file), frame_rate=FRAME_RATE)


@cache
def decoder() -> Callable:
    from madmom.features.beats import DBNBeatTrackingProcessor

    return DBNBeatTrackingProcessor(fps=FRAME_RATE)


def madmom_beats(samples: np.ndarray, sample_rate: int) -> np.ndarray:
    """By its own decoder."""
    return decoder()(madmom(samples, sample_rate).beat.astype(np.float32))


SYSTEMS = {
    "The default": {},
    "madmom alone": {"member": madmom_beats},
    "With madmom's beats, as a mere voter": {
        "members": ["default", madmom_beats],
        "constants": {"consensus.times_weight": 0},
    },
    "With madmom's beats": {"members": ["default", madmom_beats]},
    "With madmom's activations": {"members": ["default", madmom]},
}


def scores(file: Path, **options: object) -> list[float]:
    """F-measure, CMLt, AMLt, and the downbeats' F-measure if the labels have bars."""
    truth = corpus.truth(file)
    analysis = beatquorum.analyze(file, device="cpu", member_timeout_s=3600, **options)
    if analysis.errors:
        raise SystemExit(f"{file}: {analysis.errors}")
    every, of_downbeats = corpus.scores(truth, analysis.beats), np.nan
    if truth.downbeats is not None:
        of_downbeats = measures.f_measure(
            *map(measures.trim, (truth.downbeats, analysis.downbeats))
        )
    return [every["f_measure"], every["cmlt"], every["amlt"], of_downbeats]


def listed(path: Path) -> list[Path]:
    if path.suffix != ".txt":
        return [path]
    return [path.parent / line for line in path.read_text("utf-8").splitlines() if line]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("files", nargs="+", type=Path)
    parser.add_argument("--weights", type=Path, help="of our network, if not the shipped ones")
    parser.add_argument("--set", action="append", default=[], metavar="NAME=VALUE")
    arguments = parser.parse_args()
    files = [file for path in arguments.files for file in listed(path)]
    constants, rows = dict(text.split("=") for text in arguments.set), []
    for system, options in SYSTEMS.items():
        options = options | {"constants": constants | options.get("constants", {})}
        table = [scores(file, weights=arguments.weights, **options) for file in files]
        means = (100 * np.nanmean(table, axis=0)).tolist()
        # Alone, it gives no bars, and those of the analysis are ours.
        rows.append([system, *means[:3], "" if "member" in options else means[3]])
    corpus.print_table(f"{len(files)} files", ["", "F", "CMLt", "AMLt", "Downbeat F"], rows)


if __name__ == "__main__":
    main()
