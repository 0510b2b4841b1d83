"""Rebuild the shipped weights and the confidence: python -m beatquorum.training DATA WORK"""

import argparse
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

from ..flows.workers.capacity import usable_cores
from ..storage.errors import BeatquorumError
from . import recipe
from .corpus import Corpus

#: Each process holds the whole corpus, in up to 5 GB, and there are only five runs to share.
MOST_PROCESSES = 3


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder that docs/accuracy.md describes")
    parser.add_argument("work", type=Path, help="where all that is finished is kept")
    arguments = parser.parse_args()
    corpus = Corpus(arguments.data.resolve(), arguments.work.resolve())
    n_processes = min(usable_cores(), MOST_PROCESSES)
    try:
        with ProcessPoolExecutor(n_processes, get_context("spawn"), recipe.set_up) as pool:
            recipe.rebuild(corpus, pool)
    except BeatquorumError as error:
        raise SystemExit(str(error)) from None


if __name__ == "__main__":
    main()
