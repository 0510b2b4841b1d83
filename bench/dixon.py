"""Dixon's experiments: python -m bench.dixon DATA [salience] [asap] [given] [induction]"""

import argparse
from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import replace
from itertools import groupby, pairwise
from pathlib import Path

import numpy as np
import torch

from beatquorum.evaluation import measures
from beatquorum.flows import pipeline
from beatquorum.ops import extract, intervals
from beatquorum.ops.features import Features, Series
from beatquorum.ops.settings import Clustering, Settings
from beatquorum.storage.symbolic import match
from beatquorum.storage.symbolic.performance import Performance
from beatquorum.storage.symbolic.reading import read_performance
from beatquorum.tracker import committee, given, salience, verdict
from beatquorum.tracker.choices import make_options
from beatquorum.tracker.members import beatroot
from beatquorum.tracker.options import Options
from beatquorum.tracker.records import Marks, Notes
from bench import corpus
from bench.weights.rendered import HELD_OUT_EVERY

KINDS = ("none", "threshold", "multiplicative", "additive")
#: The agents as the papers have them.
AS_PUBLISHED = {
    "beatroot.correction": 50,
    "beatroot.max_drift": 0.2,
    "beatroot.change_cost": 1e9,
    "beatroot.period_exponent": 0,
    "beatroot.min_bpm": 60,
    "beatroot.max_bpm": 200,
}
MIN_SECTION_BEATS = 12
BLANK = extract.extract([extract.Signal(np.zeros(22050, np.float32), 22050)], Settings())[0]


def agents(notes: Notes, options: Options) -> np.ndarray:
    """`beatroot` on the notes alone. It needs no sound, so none is made."""
    options = given.lead(options)
    events, _ = salience.weigh(notes, options)
    start_s, step_s = events.times_s[0], Clustering().step_s
    windows = Series(np.zeros(int((notes.end_s - start_s) / step_s) + 1), start_s, step_s)
    blank = replace(BLANK, start_s=start_s - 0.1, end_s=notes.end_s, clusters=windows)
    features = given.count_in(extract.with_events(blank, events, Settings()), options)
    return given.pin(committee.tidy(beatroot.track(features, options)), np.array(options.given_s))


def sections(file: Path) -> Iterator[tuple[Notes, np.ndarray]]:
    """A section ends where a repeat begins or ends, which the notes' ids show, or the metre changes."""
    parsed, performance = match.parse(file.read_text()), read_performance(file)
    played = sorted(parsed.played, key=lambda note: note.units)
    metres = sorted(parsed.signatures)
    runs = groupby(
        played, lambda n: (n.score_id.rpartition("-")[2], np.searchsorted(metres, n.units, "right"))
    )
    starts_s = [own[0].tick * parsed.tick_s - 0.07 for _, run in runs if len(own := list(run)) > 30]
    notes, beats_s = performance.notes, performance.notated.times_s
    for start_s, end_s in pairwise([0, *starts_s[1:], np.inf]):
        own_s = beats_s[(beats_s >= start_s) & (beats_s < end_s)]
        if len(own_s) >= MIN_SECTION_BEATS:
            yield notes[(notes.onset_s >= start_s) & (notes.onset_s < end_s)], own_s


def at_notated_level(parts: list[tuple[Notes, np.ndarray]], options: Options) -> tuple[int, float]:
    """How many sections are tracked at that level, and their accuracy weighted by beats."""
    results = [(beats_s, agents(notes, options)) for notes, beats_s in parts]
    kept = [pair for pair in results if measures.tempo_ratio(*pair) == "1:1"]
    weights = [len(beats_s) for beats_s, _ in kept]
    return len(kept), 100 * np.average([measures.accuracy(*pair) for pair in kept], weights=weights)


def batik(data: Path) -> None:
    parts = [
        part for file in sorted(data.glob("symbolic/batik/*.match")) for part in sections(file)
    ]
    rows = [
        [kind, paper, *at_notated_level(parts, make_options(salience=kind))]
        + [*at_notated_level(parts, make_options(salience=kind, constants=AS_PUBLISHED))]
        for kind, paper in zip(KINDS, (75.4, 85.0, 88.5, 91.1), strict=True)
    ]
    header = [
        "Salience",
        "Dixon",
        "Sections",
        "Accuracy",
        "Sections, as published",
        "Accuracy, as published",
    ]
    corpus.print_table(f"Batik's Mozart in {len(parts)} sections", header, rows)


def asap(data: Path) -> None:
    """The committee is measured on the pieces that the network never heard, in their first minute."""
    files = sorted(data.glob("symbolic/asap/*.mid"))
    pieces = [(read_performance(file).notes, corpus.truth(file)) for file in files]
    rows = []
    for name, kind, n_given in (
        ("no salience", "none", 0),
        ("additive", None, 0),
        ("additive, two given beats", None, 2),
    ):
        found = defaultdict(list)
        for number, (notes, truth) in enumerate(pieces):
            choices = {"salience": kind, "from_beats": truth.times_s[:n_given]}
            for column, constants in enumerate((AS_PUBLISHED, None)):
                beats_s = agents(notes, make_options(constants=constants, **choices))
                found[column].append(corpus.scores(truth, beats_s)["f_measure"])
            if number % HELD_OUT_EVERY == 0:
                found[2].append(
                    _committee(notes[notes.onset_s < 60], truth, make_options(**choices))
                )
        rows.append([name, *(100 * np.mean(found[column]) for column in range(3))])
    header = [
        "F-measure",
        "Agents as published",
        "`beatroot`",
        f"Consensus, {len(found[2])} held-out openings",
    ]
    corpus.print_table(f"{len(files)} performances of ASAP", header, rows)


def _committee(notes: Notes, truth: Marks, options: Options) -> float:
    source = pipeline.Source(performance=Performance(notes))
    beats_s = pipeline.analyze(source, options).beats
    own_s = truth.times_s[truth.times_s < 60]
    return measures.f_measure(measures.trim(own_s), measures.trim(beats_s))


def _features(data: Path, options: Options) -> Iterator[tuple[Features, np.ndarray]]:
    for file in corpus.clips(data):
        [features] = pipeline.features_of(pipeline.Source(file), options, extract.CPU)
        yield features, corpus.truth(file).times_s


def given_beats(data: Path) -> None:
    """Dixon 2007, tables 2 and 3. The network has heard these clips, so it is left out of all but one row."""
    ratios, results = [*measures.TEMPO_RATIOS, "other"], defaultdict(list)
    for features, truth_s in _features(data, make_options()):
        for count in range(3):
            options = make_options(
                from_beats=truth_s[:count], members=None if count == 2 else "beatroot"
            )
            found = verdict.judge(committee.hear(features, options), options)
            systems = {**found.candidates, **({"consensus": found.beats} if count == 2 else {})}
            for name, beats_s in systems.items():
                pair = measures.trim(truth_s), measures.trim(beats_s)
                results[name, count].append((measures.tempo_ratio(*pair), measures.p_score(*pair)))
    rows = []
    for (name, count), own in results.items():
        counts = Counter(ratio for ratio, _ in own)
        p_score = f"{np.mean([score for _, score in own]):.2f}"
        rows.append(
            [
                f"`{name}`",
                count,
                *(counts[r] for r in ratios),
                100 * counts["1:1"] / len(own),
                p_score,
            ]
        )
    corpus.print_table(
        "Clips at each ratio", ["Tracker", "Given", *ratios, "1:1, %", "P-score"], rows
    )


def induction(data: Path) -> None:
    """Dixon 2001, tables 2 and 3: the rank of the first cluster within 25 ms of the beat period."""
    lengths_s, ranks = (5, 10, 20), defaultdict(list)
    for features, truth_s in _features(data, make_options(members="beatroot")):
        for length_s in lengths_s:
            starts_s = [
                s
                for s in range(int(features.end_s) - length_s + 1)
                if len(_within(truth_s, s, length_s)) > 2
            ]
            own = [
                torch.from_numpy(_within(features.onsets.times_s, s, length_s) - s).float()
                for s in starts_s
            ]
            if not own:
                continue
            times = torch.nn.utils.rnn.pad_sequence([*own, torch.zeros(1)], batch_first=True)[:-1]
            counts = torch.tensor([len(onsets) for onsets in own])
            found = intervals.cluster_intervals(
                times, counts, Clustering(step_s=60), n_windows=1, min_gap_s=0.04
            )
            for start_s, top_s in zip(starts_s, found.interval_s[:, 0, :10].numpy(), strict=True):
                is_right = (
                    np.abs(top_s - np.diff(_within(truth_s, start_s, length_s)).mean()) <= 0.025
                )
                ranks[length_s].append(is_right.argmax() + 1 if is_right.any() else 0)
    rows = [
        [
            f"{length_s} s",
            *(100 * np.mean(np.equal(own, rank)) for rank in range(1, 11)),
            100 * np.mean(np.greater(own, 0)),
        ]
        for length_s, own in ranks.items()
    ]
    corpus.print_table(
        "Segments, %, by the right tempo's rank",
        ["Length", *map(str, range(1, 11)), "Top 10"],
        rows,
    )


def _within(times_s: np.ndarray, start_s: float, length_s: float) -> np.ndarray:
    return times_s[(times_s >= start_s) & (times_s < start_s + length_s)]


if __name__ == "__main__":
    parts = {"salience": batik, "asap": asap, "given": given_beats, "induction": induction}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder that holds clips/ and symbolic/")
    parser.add_argument("parts", nargs="*", help="by default all")
    arguments = parser.parse_args()
    torch.set_num_threads(1)
    for name in arguments.parts or parts:
        parts[name](arguments.data)
