"""Whole commands, from start to finish: a first night, a long file, and the wait for one song."""

import os
import shutil
import subprocess
import sys
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from multiprocessing import get_context
from pathlib import Path

import numpy as np
import soundfile

import beatquorum
from bench import contenders, songs
from bench.timing import best_s, cli, prefect_server, watched

SONGS = 200


def _library(folder: Path, files: list[Path], count: int) -> Path:
    folder.mkdir()
    for number in range(count):
        (folder / f"{number}.mp3").symlink_to(files[number % len(files)])
    return folder


@contextmanager
def _on_cores(count: int) -> Iterator[None]:
    """Child processes inherit it."""
    before = os.sched_getaffinity(0)
    os.sched_setaffinity(0, sorted(before)[:count])
    try:
        yield
    finally:
        os.sched_setaffinity(0, before)


def _decode(path: str) -> float:
    return contenders.decoding()(path)


def _decoding_s(library: Path) -> float:
    paths = list(map(str, library.iterdir()))
    with ProcessPoolExecutor(2, get_context("spawn")) as pool:
        list(pool.map(_decode, paths[:4]))
        return best_s(lambda: list(pool.map(_decode, paths)), 1)


def run(work: Path, files: list[Path], device: str) -> None:
    """On two cores, however many there are."""
    many, few = (_library(work / str(count), files, count) for count in (SONGS, SONGS // 10))

    def night(library: Path, cores: int) -> tuple[float, float, float]:
        shutil.rmtree(work / "store", ignore_errors=True)
        with _on_cores(cores):
            return watched("run", library, "--store", work / "store", "--device", device)

    night(few, 2)  # Makes Prefect's database, which a user does once.
    with _on_cores(2):
        before_s, whole_s, after_s = _decoding_s(many), night(many, 2)[0], _decoding_s(many)
    hours = beatquorum.open_store(work / "store").tracks()["duration_s"].sum() / 3600
    print(
        f"\n{SONGS} MP3s ({hours:.1f} h) on two cores: {whole_s:.1f} s, which is "
        f"{2 * whole_s / (before_s + after_s):.2f} times decoding alone "
        f"({before_s:.1f} s before, {after_s:.1f} s after)"
    )

    def served(library: Path, cores: int) -> tuple[float, float, float]:
        """The server is on the same cores, and up before the clock starts."""
        with _on_cores(cores), prefect_server(work):
            return night(library, cores)

    served(few, 2)
    small, two, one, again = served(few, 2), served(many, 2), served(many, 1), served(many, 2)
    two_s = (two[0] + again[0]) / 2
    print(
        f"With Prefect's server up: {two_s:.1f} s on two cores and {one[0]:.1f} s on one, "
        f"a ratio of {one[0] / two_s:.2f}\n"
        f"Ten times the tracks: {two_s / small[0]:.1f} times the time; the flow peaks at "
        f"{small[1]:.0f} and {two[1]:.0f} MB, a worker at {small[2]:.0f} and {two[2]:.0f} MB"
    )


def length(work: Path, file: Path) -> None:
    sound, _ = soundfile.read(file, dtype="int16")
    short, long = work / "short.flac", work / "long.flac"
    soundfile.write(short, sound, songs.RATE)
    soundfile.write(long, np.tile(sound, (10, 1)), songs.RATE)
    print(f"\nTen times a song's length: {tenfold(short, long, rounds=5):.1f} times the time")


def tenfold(short: Path, long: Path, *, rounds: int) -> float:
    """The time for a file, over that for one a tenth as long. The short one runs ten times in
    each round, so that both are open to the machine's drift for equally long."""

    def taken_s(path: Path, times: int) -> float:
        return best_s(lambda: [beatquorum.analyze(path, device="cpu") for _ in range(times)], 1)

    taken_s(short, 1)
    turns = [(taken_s(short, 5), taken_s(long, 1), taken_s(short, 5)) for _ in range(rounds)]
    before_s, long_s, after_s = np.sum(turns, axis=0)
    return 10 * long_s / (before_s + after_s)


def start(file: Path) -> None:
    def python(code: str) -> None:
        subprocess.run([sys.executable, "-c", code], check=True)

    works = (
        lambda: cli("beats", file, "--device", "cpu"),
        lambda: python("import torch, numba"),
        lambda: beatquorum.analyze(file, device="cpu"),
        lambda: cli("--help"),
    )
    rounds = [[best_s(work, 1) for work in works] for _ in range(7)]
    beats_s, import_s, analysis_s, help_s = np.min(rounds, axis=0)
    print(
        f"\n`beats SONG`: {beats_s:.2f} s. Less the analysis ({analysis_s:.2f} s), that is "
        f"{(beats_s - analysis_s) / import_s:.2f} times importing torch and numba "
        f"({import_s:.2f} s). `--help`: {help_s:.2f} s"
    )
