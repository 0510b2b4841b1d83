"""The tables that come from the folds, once the weights are rebuilt: python -m bench.folds WORK"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd

from beatquorum.training import recipe, scoring
from beatquorum.training.corpus import Corpus
from beatquorum.training.out_of_fold import DEFAULT
from beatquorum.training.recordings import CLIPS, SONGS
from bench import corpus


def _print_means(title: str, rows: pd.DataFrame, by: str, columns: tuple[str, ...]) -> None:
    means = 100 * rows[list(columns)].groupby(rows[by], sort=False).mean()
    corpus.print_table(title, ["", *columns], means.itertuples())


def accuracy(rows: pd.DataFrame) -> None:
    songs, clips = (rows[rows["kind"] == kind] for kind in (SONGS, CLIPS))
    _print_means(f"{songs['name'].nunique()} songs", songs, "system", scoring.SONG_MEASURES)
    _print_means(f"{clips['name'].nunique()} clips", clips, "system", scoring.BEAT_MEASURES)
    _print_means("By genre", clips[clips["system"] == DEFAULT], "genre", scoring.BEAT_MEASURES)
    for system, chosen in clips.dropna(subset="mma_bits").groupby("system"):
        correlation = chosen["mma_bits"].corr(chosen["AMLt"], "spearman")
        print(f"MMA against AMLt, {system}: {correlation:.2f}")


def calibration_error(confidence: pd.Series, scores: pd.Series) -> float:
    """The expected one, over ten bins of equal width."""
    is_known = confidence.notna() & scores.notna()
    stated = confidence[is_known].to_numpy(float)
    gaps = stated - (scores[is_known] >= scoring.RIGHT).to_numpy()
    return np.abs(np.bincount((10 * stated).astype(int).clip(max=9), gaps)).sum() / len(stated)


def trust(rows: pd.DataFrame) -> None:
    rows = rows.dropna(subset="confidence")
    errors = [
        [
            *key,
            f"{calibration_error(chosen['confidence'], chosen['F']):.3f}",
            f"{calibration_error(chosen['bar_confidence'], chosen['Downbeat F']):.3f}",
        ]
        for key, chosen in rows.groupby(["system", "kind"], sort=False)
    ]
    corpus.print_table("Calibration error", ["", "", "`confidence`", "`bar_confidence`"], errors)
    default = rows[rows["system"] == DEFAULT]
    doubts = [
        [
            *key,
            len(chosen),
            *(
                100 * (chosen[name].dropna() >= scoring.RIGHT).mean()
                for name in ("F", "Downbeat F")
            ),
        ]
        for key, chosen in default.groupby(["kind", "doubt"])
    ]
    corpus.print_table("Doubts", ["", "Doubt", "Tracks", "Beats right", "Downbeats right"], doubts)
    print(f"\nOf wrong levels, alternative_bpm mends {default['is_alternative_right'].mean():.0%}.")


if __name__ == "__main__":
    scores = pd.read_parquet(recipe.scores_file(Corpus(Path(), Path(sys.argv[1]))))
    accuracy(scores)
    trust(scores)
