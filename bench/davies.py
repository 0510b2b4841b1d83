"""Davies's experiments: python -m bench.davies DATA [onsets] [causal] [downbeats] [live]"""

import argparse
import time
from collections import defaultdict
from pathlib import Path

import numpy as np
import soxr
import torch

import beatquorum
from beatquorum.app.demo import band
from beatquorum.evaluation import measures
from beatquorum.flows import pipeline
from beatquorum.ops import extract
from beatquorum.tracker import bars, committee, selection, validation
from beatquorum.tracker.evidence import Evidence
from beatquorum.tracker.live_bars import LiveBars
from beatquorum.tracker.records import BeatSequence
from beatquorum.tracker.validation import make_options
from bench import corpus

FUNCTIONS = {"complex": 78.1, "spectral": 76.2, "phase": 75.8, "hfc": 75.1, "energy": 65.0}
REPRESENTATIONS = {"spectrogram": 76.8, "constant-q": 74.6, "chroma36": 72.4, "chroma12": 70.2}
CONTINUITY = ("cmlc", "cmlt", "amlc", "amlt")


def _signal(file: Path) -> extract.Signal:
    return next(pipeline.Source(file).pieces(make_options()))


def _first_bar(truth: BeatSequence) -> np.ndarray:
    return truth.times_s[: bars.usual_length(truth.bar_positions) or 4]


def _result(truth: BeatSequence, beats_s: np.ndarray) -> dict:
    histograms = measures.error_histograms(measures.trim(truth.times_s), measures.trim(beats_s))
    return corpus.scores(truth, beats_s) | {"histograms": histograms}


def _figures(results: list[dict]) -> list[float]:
    overall = measures.histogram_gain_bits(np.sum([result["histograms"] for result in results], 0))
    means = (np.mean([r[name] for r in results]) for name in (*CONTINUITY, "entropy_accuracy"))
    return [100 * value for value in (*means, measures.entropy_accuracy(overall))]


HEADER = ["CMLc", "CMLt", "AMLc", "AMLt", "Entropy, mean", "Entropy, global"]


def onsets(data: Path) -> None:
    """Tables 6.3 and 6.4. The best function is each clip's best by CMLc, as in the thesis."""
    found = defaultdict(list)
    for file in corpus.clips(data):
        signal, truth = _signal(file), corpus.truth(file)
        for function in FUNCTIONS:
            own = {"members": "davies", "onset_function": function}
            [features] = extract.extract([signal], validation.front_end(make_options(**own)))
            for counted, given_s in ((False, None), (True, _first_bar(truth))):
                options = make_options(from_beats=given_s, **own)
                beats_s = selection.analysis_of(committee.track(features, options), options).beats
                found[function, counted].append(_result(truth, beats_s))
    for counted in (False, True):
        every = zip(*(found[function, counted] for function in FUNCTIONS), strict=True)
        found["best", counted] = [max(own, key=lambda result: result["cmlc"]) for own in every]
    rows = [[name, *_figures(found[name, False]), paper] for name, paper in FUNCTIONS.items()]
    corpus.print_table("Table 6.3", ["Onset function", *HEADER, "Thesis AMLt"], rows)
    rows = [
        [name, "yes" if counted else "no", *_figures(found[name, counted]), paper]
        for name, counted, paper in (
            ("complex", False, 55.6),
            ("best", False, 64.6),
            ("complex", True, 66.6),
            ("best", True, 72.9),
        )
    ]
    corpus.print_table("Table 6.4", ["Onset function", "Count-in", *HEADER, "Thesis CMLc"], rows)


def causal(data: Path) -> None:
    found, members = defaultdict(list), ("davies", "davies-causal", "ibt", "ibt-causal")
    for file in corpus.clips(data):
        signal, truth = _signal(file), corpus.truth(file)
        audio = {"audio": signal.samples, "sample_rate": signal.rate, "select": "maxma"}
        for name, beats_s in beatquorum.analyze(**audio, members=members).candidates.items():
            found[f"`{name}`"].append(_result(truth, beats_s))
        counted = beatquorum.analyze(**audio, member="davies-causal", from_beats=_first_bar(truth))
        found["`davies-causal`, counted in"].append(_result(truth, counted.beats))
    corpus.print_table(
        "Causal and not", ["Member", *HEADER], [[n, *_figures(r)] for n, r in found.items()]
    )


def _causal_places(signal: extract.Signal, truth: BeatSequence, length: int) -> np.ndarray:
    live = LiveBars(signal.rate, make_options(beats_per_bar=length))
    places, size = [], signal.rate // 10
    for start in range(0, len(signal.samples) + size, size):
        live.feed(np.resize(signal.samples[start : start + size], size))
        due_s = truth.times_s[
            len(places) : np.searchsorted(truth.times_s, (start + 2 * size) / signal.rate)
        ]
        places += map(live.place, due_s)
    return np.array(places + [0] * (len(truth.times_s) - len(places)))


def downbeats(data: Path) -> None:
    """Tables 6.1 and 6.2, on annotated beats. A clip is right if every place in it is."""
    found = defaultdict(list)
    for file in corpus.clips(data):
        truth = corpus.truth(file)
        if truth.bar_positions is None or file.parent.name == "classical":
            continue
        signal, length = _signal(file), bars.usual_length(truth.bar_positions)
        [features] = extract.extract([signal], validation.front_end(make_options(members="davies")))
        evidence = Evidence(features.detection, features.low_band, features.level_db)
        for name in REPRESENTATIONS:
            for known in (length, None):
                options = make_options(beats_per_bar=known, constants={"bars.representation": name})
                places = bars.places(truth.times_s, evidence, options)
                found[name, known is None].append(np.array_equal(places, truth.bar_positions))
        places = _causal_places(signal, truth, length)
        found["causal"].append(np.mean(places[truth.bar_positions == 1] == 1))
    rows = [
        [name, 100 * np.mean(found[name, False]), paper, 100 * np.mean(found[name, True])]
        for name, paper in REPRESENTATIONS.items()
    ]
    header = ["Representation", "Bar length given", "Thesis", "Bar length found too"]
    corpus.print_table(f"Clips, %, of {len(found['causal'])}", header, rows)
    print(f"\nCausally, {np.mean(found['causal']):.1%} of downbeats are announced as such.")


def live(data: Path) -> None:
    """The time that `feed` takes, against the block's own length."""
    sound, _ = band(0.5 + np.arange(400) * 0.5, np.random.default_rng(0))
    stereo = np.tile(soxr.resample(sound, 22050, 44100)[:, None] * 9000, 2).astype(np.int16)
    rows = []
    for member in ("davies-causal", "ibt-causal"):
        for size in (512, 1024, 2048):
            tracker, shares = beatquorum.LiveTracker(44100, member=member), []
            for start in range(0, len(stereo) - size, size):
                started = time.perf_counter()
                tracker.feed(stereo[start : start + size])
                shares.append(100 * (time.perf_counter() - started) * 44100 / size)
            rows.append(
                [f"`{member}`", size, np.mean(shares), np.quantile(shares, 0.99), max(shares)]
            )
    corpus.print_table(
        "% of a block", ["Member", "Samples", "Mean", "99th percentile", "Worst"], rows
    )


if __name__ == "__main__":
    parts = {part.__name__: part for part in (onsets, causal, downbeats, live)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder that holds clips/")
    parser.add_argument("parts", nargs="*", help="by default all")
    arguments = parser.parse_args()
    torch.set_num_threads(1)
    for name in arguments.parts or parts:
        parts[name](arguments.data)
