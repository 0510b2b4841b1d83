"""Dixon's experiments: python -m bench.dixon DATA [salience] [asap] [given] [induction]"""

import argparse
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator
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
from beatquorum.tracker import committee, given, salience, selection, timing
from beatquorum.tracker.members import DEFAULT_COMMITTEE, beatroot
from beatquorum.tracker.options import Options
from beatquorum.tracker.records import BeatSequence, Notes
from beatquorum.tracker.validation import make_options
from beatquorum.training.rendering.materials import HELD_OUT_EVERY
from bench import corpus

CLASSIC = tuple(name for name in DEFAULT_COMMITTEE if name != "neural")

KINDS = {
    "additive": "91.1 (137)",
    "multiplicative": "88.5 (146)",
    "threshold": "85.0 (143)",
    "none": "75.4 (121)",
}
OPENING_S = 60
#: The agents and the salience as the papers have them.
AS_PUBLISHED = {
    "beatroot.correction": 50,
    "beatroot.max_correction": 0.5,
    "beatroot.outer_before": 0.2,
    "beatroot.outer_after": 0.4,
    "beatroot.error_cost": 0,
    "beatroot.levelling": 0,
    "beatroot.max_salience": 1000,
    "beatroot.max_drift": 0.2,
    "beatroot.change_cost": 1e9,
    "beatroot.period_exponent": 0,
    "beatroot.min_bpm": 60,
    "beatroot.max_bpm": 200,
    "salience.duration_weight": 300,
    "salience.pitch_weight": 4,
    "salience.lowest_pitch": 48,
    "salience.harmony_weight": 0,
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


def _spans_s(parsed: match.Match, beats_s: np.ndarray) -> np.ndarray:
    """[beat, (time, first, last)] A beat lasts from its first notated note's onset to its last."""
    chords = defaultdict(list)
    for note in (*parsed.played, *parsed.graces):
        chords[round(note.units, 3)].append(note.tick * parsed.tick_s)
    spans_s = np.array([(min(own), max(own)) for at, own in chords.items() if at % 1 == 0])
    outside_s = np.abs(beats_s[:, None].clip(*spans_s.T) - beats_s[:, None])
    is_played = outside_s.min(1, keepdims=True) < 0.001
    return np.c_[beats_s, np.where(is_played, spans_s[outside_s.argmin(1)], beats_s[:, None])]


def accuracy(spans_s: np.ndarray, estimate: np.ndarray) -> float:
    """Dixon's formula, with a match anywhere within 70 ms of a beat's span."""
    nearest_s = timing.nearest(estimate, spans_s[:, 0]).clip(spans_s[:, 1], spans_s[:, 2])
    return measures.accuracy(np.unique(nearest_s), estimate)


def sections(file: Path) -> Iterator[tuple[Notes, np.ndarray]]:
    """A section ends with a repeat, which the notes' ids show, or with its time signature."""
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
            own = notes[(notes.onset_s >= start_s) & (notes.onset_s < end_s)]
            yield own, _spans_s(parsed, own_s)


def consensus(notes: Notes, options: Options) -> np.ndarray:
    """What `beatquorum beats` prints by default."""
    start_s = max(0.0, notes.onset_s[0] - 0.5)
    moved = Performance(replace(notes, onset_s=notes.onset_s - start_s))
    options = replace(options, given_s=tuple(max(0, t - start_s) for t in options.given_s))
    return pipeline.analyze(pipeline.Source(performance=moved), options).beats + start_s


def batik(data: Path) -> None:
    """As in the paper, only sections that are tracked at the notated level are scored."""
    parts = [
        part for file in sorted(data.glob("symbolic/batik/*.match")) for part in sections(file)
    ]

    def cell(track: Callable[[Notes, Options], np.ndarray], **choices: object) -> str:
        results = [(spans_s, track(notes, make_options(**choices))) for notes, spans_s in parts]
        kept = [pair for pair in results if measures.tempo_ratio(pair[0][:, 0], pair[1]) == "1:1"]
        weights = [len(spans_s) for spans_s, _ in kept]
        mean = np.average([accuracy(*pair) for pair in kept], weights=weights)
        return f"{100 * mean:.1f} ({len(kept)})"

    rows = (
        [
            kind,
            paper,
            cell(agents, salience=kind, constants=AS_PUBLISHED),
            cell(agents, salience=kind),
            cell(consensus, salience=kind),
        ]
        for kind, paper in KINDS.items()
    )
    header = ["Salience", "Dixon, of 222", "Agents as published", "`beatroot`", "Consensus"]
    corpus.print_table(f"Accuracy, % (sections counted, of {len(parts)})", header, rows)


def asap(data: Path) -> None:
    """The consensus is measured on the first minute of pieces that the network never heard."""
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
            distinct_s = truth.times_s[np.diff(truth.times_s, prepend=-1) > 0.1]
            choices = {"salience": kind, "from_beats": distinct_s[:n_given]}
            for column, constants in enumerate((AS_PUBLISHED, None)):
                beats_s = agents(notes, make_options(constants=constants, **choices))
                found[column].append(corpus.scores(truth, beats_s)["f_measure"])
            if number % HELD_OUT_EVERY == 0:
                found[2].append(_opening(notes, truth, make_options(**choices)))
        rows.append([name, *(100 * np.mean(found[column]) for column in range(3))])
    header = [
        "F-measure",
        "Agents as published",
        "`beatroot`",
        f"Consensus, {len(found[2])} held-out openings",
    ]
    corpus.print_table(f"{len(files)} performances of ASAP", header, rows)


def _opening(notes: Notes, truth: BeatSequence, options: Options) -> float:
    beats_s = consensus(notes[notes.onset_s < OPENING_S], options)
    own = BeatSequence(truth.times_s[truth.times_s < OPENING_S])
    return corpus.scores(own, beats_s[beats_s < OPENING_S])["f_measure"]


def _features(file: Path, options: Options) -> tuple[Features, np.ndarray]:
    [features] = pipeline.features_of(pipeline.Source(file), options, extract.CPU)
    return features, corpus.truth(file).times_s


def given_beats(data: Path) -> None:
    """Dixon 2007, tables 2 and 3. The network is left out, since it has heard these clips."""
    ratios, results = [*measures.TEMPO_RATIOS, "other"], defaultdict(list)
    for file in corpus.clips(data):
        features, truth_s = _features(file, make_options(members=CLASSIC))
        for count in range(3):
            options = make_options(
                from_beats=truth_s[:count], members=CLASSIC if count == 2 else "beatroot"
            )
            found = selection.analysis_of(committee.track(features, options), options)
            systems = {**found.candidates, **({"maxma": found.beats} if count == 2 else {})}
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
    for file in corpus.clips(data):
        features, truth_s = _features(file, make_options(members="metronome"))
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
