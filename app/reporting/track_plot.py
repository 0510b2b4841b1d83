"""One track: every member's beats over the onset function, with the grid and the tempo."""

import io
import logging
import warnings
from collections.abc import Sequence
from pathlib import Path, PurePath
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from ...evaluation.kernels import Floats
from ...ops import series
from ...ops.features import Series
from ...storage import paths
from ...storage.destination import save
from ...storage.errors import AudioError, ExportError
from ...storage.paths import local_path
from ...storage.store import reader
from ...storage.store.folder import StoreFolder
from ...storage.store.part import Row
from ...storage.store.rows import grid_from
from ...tracker.grid import Section
from ...tracker.tempo import curve_bpm
from ...tracker.validation import check_given, check_range, make_options
from .. import doubts
from .style import COLOURS, GREY, styled

FORMATS = (".png", ".svg", ".pdf")
#: The plot grows with the track's length, up to this many inches and points.
INCHES_PER_S, MIN_INCHES, MAX_INCHES, MAX_POINTS = 0.2, 12, 48, 10_000
#: A section that is narrower than this on the page gets no label.
LABEL_INCHES = 0.9
_log = logging.getLogger(__name__)


def draw(folder: StoreFolder, track: Row, target: Path, span_s: Any = None) -> None:
    """Write the plot. The audio is decoded again for its onset function."""
    target = local_path(target, "output", ExportError)
    if target.suffix.lower() not in FORMATS:
        raise ExportError(f"A plot's name must end in {', '.join(FORMATS)}; choose another.")
    if track["status"] == "failed":
        raise AudioError(f"There is nothing to plot. {track['error']}")
    check_range(make_options(), span_s := span_s or (0.0, max(track["duration_s"], 0.1)))
    check_given(span_s[:1], track["duration_s"])
    lanes = {
        row["member"]: np.array(row["times_s"] or ())
        for row in reader.rows_of(folder, "candidates", track).to_pylist()
    }
    beats = reader.rows_of(folder, "beats", track).to_pandas()
    grid = grid_from(reader.rows_of(folder, "grids", track).to_pylist())
    selected = f"selected ({track['selected']})" if track["selected"] else "selected"
    lanes = {selected: beats["time_s"].to_numpy(), **lanes}
    for row in reader.rows_of(folder, "annotations", track).to_pylist()[:8]:
        if row["kind"] in ("truth", "taps"):
            lanes[f"{row['kind']} ({row['source'][-20:]})"] = np.array(row["times_s"])
    with styled(), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")
        width = np.clip(INCHES_PER_S * (span_s[1] - span_s[0]), MIN_INCHES, MAX_INCHES)
        figure = Figure(figsize=(width, 2.6 + 0.42 * len(lanes)))
        top, bottom = figure.subplots(2, sharex=True, height_ratios=[0.42 * len(lanes), 1.8])
        _draw_lanes(top, lanes, _onset_function(track), span_s)
        top.plot(
            downbeats := beats["time_s"][beats["bar_position"] == 1],
            0 * downbeats + 0.9,
            "kv",
            ms=4,
        )
        _draw_tempo(bottom, lanes, grid)
        _mark_sections(top, bottom, grid, span_s)
        if track["doubt"]:
            top.axvline(track["doubt_at_s"], color=COLOURS[4], lw=7, alpha=0.5, zorder=0)
        bottom.set(xlim=span_s, xlabel="seconds")
        top.set_title(_title(track, len(grid)), loc="left")
        figure.savefig(file := io.BytesIO(), format=target.suffix[1:].lower(), dpi=110)
    save(target, file.getvalue())


def _title(track: Row, n_sections: int) -> str:
    figures = {"BPM": track["bpm"], "bits": track["mma_bits"], "confidence": track["confidence"]}
    about = [
        track["tempo_kind"],
        f"{n_sections} sections" if n_sections > 1 else None,
        *(f"{value:.2f} {name}" for name, value in figures.items() if value is not None),
    ]
    title = f"{track['title'] or PurePath(track['path']).name}: {', '.join(filter(None, about))}"
    return "\n".join(filter(None, [title, doubts.sentence(track)]))


def _onset_function(track: Row) -> Series | None:
    from ...flows import pipeline
    from ...ops.extract import CPU

    source = pipeline.Source(paths.from_columns(track))
    try:
        pieces = pipeline.features_of(source, make_options(members="beatroot"), CPU)
        return series.join([piece.flux for piece in pieces])
    except AudioError as error:
        _log.warning("The plot has no onset function. %s", error)
        return None


def _draw_lanes(axes: Any, lanes: dict[str, Floats], flux: Series | None, span_s: Any) -> None:
    if flux:
        flux = flux.between(*span_s)
        starts = np.arange(0, len(flux), -(-len(flux) // MAX_POINTS))
        heights = np.maximum.reduceat(flux.values, starts) - flux.values.min()
        heights = (0.9 * heights / (np.quantile(heights, 0.998) + 1e-9)).clip(0, 0.9)
    for number, beats_s in enumerate(lanes.values()):
        if flux:
            times_s = flux.time_s(starts)
            axes.fill_between(times_s, -number, heights - number, color="#b9bfc7", lw=0.3)
        axes.vlines(beats_s, -number, 0.85 - number, color=_colour(number), lw=1.1)
    axes.set_yticks(0.4 - np.arange(len(lanes)), list(lanes))
    axes.tick_params(axis="y", length=0)
    axes.set(ylim=(0.9 - len(lanes), 1.1))


def _colour(lane: int) -> str:
    return COLOURS[(lane - 1) % len(COLOURS)] if lane else "black"


def _draw_tempo(axes: Any, lanes: dict[str, Floats], grid: Sequence[Section]) -> None:
    """Each lane's tempo curve. In place of the first, a grid has a line for each section."""
    for section in grid:
        axes.plot([section.start_s, _end_s(section)], [section.bpm] * 2, "k", lw=1.8, zorder=3)
    for number, beats_s in reversed(list(enumerate(lanes.values()))[bool(grid) :]):
        style = {"lw": 0.8, "alpha": 0.6} if number else {"lw": 1.8}
        axes.plot(beats_s, curve_bpm(beats_s).clip(30, 320), color=_colour(number), **style)
    axes.set(ylabel="BPM", ylim=(0, 1.2 * axes.get_ylim()[1]))
    axes.grid(axis="y", color=GREY, lw=0.3, alpha=0.5)


def _mark_sections(top: Any, bottom: Any, grid: Sequence[Section], span_s: Any) -> None:
    """A dashed line where each section starts, and its tempo and bar length beside it."""
    label_s = LABEL_INCHES * (span_s[1] - span_s[0]) / top.figure.get_figwidth()
    for section in grid:
        for axes in (top, bottom):
            axes.axvline(section.start_s, color="black", lw=0.8, ls="--")
        left_s = max(section.start_s, span_s[0])
        if min(_end_s(section), span_s[1]) - left_s >= label_s:
            metre = f" in {section.beats_per_bar}" if section.beats_per_bar else ""
            bottom.annotate(
                f"{section.bpm:.2f}{metre}",
                (left_s, section.bpm),
                xytext=(4, 4),
                textcoords="offset points",
                weight="bold",
            )


def _end_s(section: Section) -> float:
    return section.start_s + section.n_beats * 60 / section.bpm
