"""The whole committee against its peers: file to beats, warm, on one core, in one run.

python -m bench.speed CLIPS --peers-python PYTHON
"""

import argparse
import json
import os
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path

THREADS = ("OMP_NUM_THREADS", "MKL_NUM_THREADS", "OPENBLAS_NUM_THREADS", "NUMBA_NUM_THREADS")
BASELINE = "essentia"
PEERS = ("essentia", "librosa", "madmom")
#: madmom is so slow that it gets every so-manyth file.
MADMOM_EVERY = 10
LABELS = {
    "essentia": "Essentia BeatTrackerMultiFeature",
    "librosa": "librosa beat_track",
    "madmom": "madmom RNN and DBN",
    "beatquorum": "beatquorum, whole committee",
    "neural": "beatquorum, `neural` alone",
    "neural-samples": "The same, from samples in memory",
    "decoding": "Decoding alone",
}


def tracker(name: str, paths: list[str]) -> Callable[[str], float]:
    """A function that decodes and tracks one file, and returns the file's length in seconds."""
    if name == "essentia":
        import essentia.standard as essentia

        def track(path: str) -> float:
            samples = essentia.MonoLoader(filename=path)()
            essentia.BeatTrackerMultiFeature()(samples)
            return len(samples) / 44100

    elif name == "librosa":
        import librosa

        def track(path: str) -> float:
            samples, rate = librosa.load(path)
            librosa.beat.beat_track(y=samples, sr=rate)
            return len(samples) / rate

    elif name == "madmom":
        import essentia.standard as essentia
        from madmom.features import beats

        network, decoder = beats.RNNBeatProcessor(), beats.DBNBeatTrackingProcessor(fps=100)

        def track(path: str) -> float:
            samples = essentia.MonoLoader(filename=path)()
            decoder(network(samples))
            return len(samples) / 44100

    else:
        import beatquorum
        from beatquorum.flows.pipeline import Source
        from beatquorum.tracker.options import Options

        def decoded(path: str) -> list:
            return list(Source(path).pieces(Options()))

        held = {path: decoded(path)[0] for path in paths if name == "neural-samples"}
        choices = {"device": "cpu", "member": None if name == "beatquorum" else "neural"}

        def track(path: str) -> float:
            if name == "decoding":
                return sum(piece.duration_s for piece in decoded(path))
            if own := held.get(path):
                return beatquorum.analyze(own.samples, sample_rate=own.rate, **choices).duration_s
            return beatquorum.analyze(path, **choices).duration_s

    return track


def measure(name: str, paths: list[str]) -> float:
    """Times real time, in this process."""
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
    paths = paths[:: MADMOM_EVERY if name == "madmom" else 1]
    track = tracker(name, paths)
    for path in paths[: 1 if name == "madmom" else 3]:
        track(path)
    started = time.perf_counter()
    return sum(map(track, paths)) / (time.perf_counter() - started)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("clips", help="a folder of MP3, FLAC or WAV files")
    parser.add_argument("--peers-python", default=sys.executable, help="one that has the peers")
    parser.add_argument("--files", type=int, default=60, help="how many, spread evenly")
    parser.add_argument("--only", choices=LABELS, help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    found = Path(arguments.clips).rglob("*") if arguments.clips else ()
    paths = sorted(str(path) for path in found if path.suffix in (".mp3", ".flac", ".wav"))
    if not paths:
        parser.error("there is no music there; with make, pass DATA=FOLDER")
    paths = paths[:: max(1, len(paths) // arguments.files)]
    if arguments.only:
        print(json.dumps(measure(arguments.only, paths)))
        return
    print(f"{len(paths)} files\n\n| System | Times real time | Against Essentia |\n|---|---|---|")
    speeds = {}
    for name, label in LABELS.items():
        python = arguments.peers_python if name in PEERS else sys.executable
        command = [python, *sys.argv, "--only", name]
        output = subprocess.check_output(command, env=os.environ | dict.fromkeys(THREADS, "1"))
        speeds[name] = json.loads(output.splitlines()[-1])
        print(f"| {label} | {speeds[name]:.0f} | {speeds[name] / speeds[BASELINE]:.1f} |")


if __name__ == "__main__":
    main()
