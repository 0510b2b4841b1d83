"""Python's garbage collector, in processes that are wholly ours."""

import atexit
import gc

#: New objects from one pass to the next. Python's own figure is 700 to 2,000.
THRESHOLD = 100_000


def relax() -> None:
    """torch, numba and Prefect are millions of objects that live as long as the process does.

    Searching them for cycles, over and over and once more at exit, is a quarter of a start.
    """
    gc.set_threshold(THRESHOLD)
    atexit.register(gc.freeze)
