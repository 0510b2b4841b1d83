"""The main public functions. Each imports what it needs when it is called."""

from __future__ import annotations

import math
import os
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from beatquorum.tracker.choices import OptionError, check_choice, make_options
from beatquorum.tracking import Choices, PathLike, opened

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

    from beatquorum.flows.summary import Summary
    from beatquorum.storage.exports.export import ExportSummary
    from beatquorum.storage.reader import Store
    from beatquorum.tracker.records import Analysis, Marks


def analyze(
    audio: PathLike | ArrayLike,
    *,
    sample_rate: float | None = None,
    member: str | None = None,
    members: str | Iterable[str] | None = None,
    select: str | None = None,
    min_bpm: float | None = None,
    max_bpm: float | None = None,
    from_beats: float | Iterable[float] | None = None,
    count_in: Iterable[float] | None = None,
    range_s: tuple[float, float] | None = None,
    keep: PathLike | ArrayLike | None = None,
    beats_per_bar: int | None = None,
    salience: str | None = None,
    onset_function: str | None = None,
    weights: PathLike | None = None,
    constants: Mapping[str, Any] | None = None,
    device: str = "auto",
) -> Analysis:
    """Find the beats of one track, with no store and no Prefect.

    Args:
        audio: A music, MIDI or match file, or samples as [sample], [channel, sample] or
            [sample, channel].
        sample_rate: In Hz. For samples only.
        member: One tracker to use alone. There is then no MMA.
        members: The committee, if not the default one.
        select: How to settle on one sequence: `consensus`, the default, or `maxma`.
        min_bpm: The slowest tempo that any member may report, 40 or more.
        max_bpm: The fastest, 300 or less.
        from_beats: Beats that are known, in seconds. They stay exactly where they are. One sets
            the phase, and two neighbours the tempo too.
        count_in: The same, for the beats of one whole bar. They also set the bars.
        range_s: Track only from this start to this end, and keep the beats outside.
        keep: The beats to keep: a beat file or times. By default the automatic ones.
        beats_per_bar: The length of a bar, if it is known.
        salience: For notes: `additive`, the default, `multiplicative`, `threshold` or `none`.
        onset_function: What `beatroot`, `davies`, `degara` and the causal members listen to:
            `flux`, `envelope`, `complex`, `spectral`, `phase`, `hfc` or `energy`. By default each
            has its paper's.
        weights: A file of the network's weights that `train` made.
        constants: Algorithms' constants by name, such as `{"ellis.tightness": 100}`.
        device: Where tensors are computed: `auto`, `cpu`, `cuda`, `cuda:1` or `mps`.

    Raises:
        AudioError: The audio can't be read.
        OptionError: An option's value can't be used.
    """
    arguments = locals()
    choices: Any = {name: arguments[name] for name in Choices.__annotations__}
    if range_s is None and keep is not None:
        raise OptionError("Beats to keep need a range to track again; give one.")
    kept = None if keep is None else _marks(keep)
    with opened(audio, choices) as (source, options, chosen_device):
        from beatquorum.flows import pipeline

        if range_s is None:
            return pipeline.analyze(source, options, device=chosen_device)
        return pipeline.analyze_range(source, options, chosen_device, range_s, kept)


def _marks(beats: PathLike | ArrayLike) -> Marks:
    from beatquorum.storage.beatfiles import reading

    if isinstance(beats, str | os.PathLike):
        return reading.read_one(Path(beats).expanduser())
    return reading.from_array(beats)


def run(
    library: PathLike | Iterable[PathLike],
    *more_libraries: PathLike,
    store: PathLike | None = None,
    workers: int | None = None,
    device: str = "auto",
    members: str | Iterable[str] | None = None,
    select: str | None = None,
    min_bpm: float | None = None,
    max_bpm: float | None = None,
    salience: str | None = None,
    onset_function: str | None = None,
    constants: Mapping[str, Any] | None = None,
    exclude: str | Iterable[str] = (),
    force: bool = False,
    retry_failed: bool = False,
    prune: bool = False,
    dry_run: bool = False,
    max_hours: float | None = None,
    timeout_s: float = 120.0,
    cluster: str | None = None,
    progress: Callable[[str, int, int], None] | None = None,
) -> Summary:
    """Bring a store up to date with libraries of music, as a Prefect flow.

    A file that can't be analysed becomes a `failed` row, not an exception. The arguments from
    `device` to `constants` are as for `analyze`.

    Args:
        library: A folder or a file, or several.
        store: The store's folder. By default `BEATQUORUM_STORE`, or `./beatquorum-store`.
        workers: How many cores to use. By default all.
        exclude: Patterns of files and folders to leave out, such as `Podcasts` or `*.m4b`.
        force: Analyse every file again. Annotations are kept.
        retry_failed: Try again the files that failed, although they have not changed.
        prune: Remove missing files' tracks even if it looks as if a drive is not mounted.
        dry_run: Only say what would happen.
        max_hours: Stop after this long, and leave the rest for the next run.
        timeout_s: A file fails if ten minutes of its audio take longer than this.
        cluster: The address of a Dask scheduler whose workers do the work.
        progress: Called with the stage's name, the files that are through, and their total.

    Raises:
        LibraryError: A library is missing, or suddenly empty.
        StoreError: The store is busy, too new, or can't be written.
        OptionError: An option's value can't be used.
    """
    from beatquorum.flows import launch
    from beatquorum.flows.request import Request
    from beatquorum.storage.folder import store_path

    request = Request(
        libraries=[os.fspath(path) for path in (*several(library), *more_libraries)],
        store=store_path(store),
        workers=workers,
        device=device,
        members=None if members is None else list(make_options(members=members).members),
        select=select,
        min_bpm=min_bpm,
        max_bpm=max_bpm,
        salience=salience,
        onset_function=onset_function,
        constants=dict(constants or {}),
        exclude=[os.fspath(pattern) for pattern in several(exclude)],
        force=force,
        retry_failed=retry_failed,
        prune=prune,
        max_hours=max_hours,
        timeout_s=timeout_s,
        cluster=cluster,
    )
    return launch.run(request, progress=progress or (lambda *_: None), dry_run=dry_run)


def open_store(store: PathLike | None = None) -> Store:
    """Open a store for reading. That is safe while a run writes to it."""
    from beatquorum.storage.folder import store_path
    from beatquorum.storage.reader import Store

    return Store(store_path(store))


def export(
    tracks: PathLike | Iterable[PathLike] = (),
    *,
    to: str,
    out: PathLike,
    store: PathLike | None = None,
    min_mma: float | None = None,
    offset_s: float = 0.0,
    force: bool = False,
) -> ExportSummary:
    """Write beats for other programs, in a tree that mirrors the library's.

    Args:
        tracks: Paths, ids, unambiguous parts of either, or folders. By default all tracks.
        to: `beats`, `csv`, `jams`, `audacity`, `midi` or `rekordbox`.
        out: The folder to write to.
        store: As for `run`.
        min_mma: Leave out tracks whose MMA is under this many bits.
        offset_s: Add this to every time.
        force: Also replace files that an export did not write, or that were edited since.
    """
    from beatquorum.storage.exports import export as exports
    from beatquorum.storage.folder import StoreFolder, store_path

    check_choice("format", to, exports.FORMATS)
    if not math.isfinite(offset_s + (min_mma or 0)):
        raise OptionError("The offset and the least MMA must be finite numbers.")
    return exports.export(
        StoreFolder.open(store_path(store)),
        several(tracks),
        to=to,
        out=Path(out).expanduser(),
        min_mma=min_mma,
        offset_s=offset_s,
        force=force,
    )


def several(given: PathLike | Iterable[PathLike]) -> list[PathLike]:
    """One path or many, as a list."""
    return [given] if isinstance(given, str | os.PathLike) else list(given)
