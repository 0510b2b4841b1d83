"""The main public functions. Each imports what it needs when it is called."""

from __future__ import annotations

import math
import os
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

from beatquorum.flows.request import Request
from beatquorum.storage.errors import AudioError, BeatquorumError
from beatquorum.storage.folder import StoreFolder, store_path
from beatquorum.storage.paths import printable
from beatquorum.tracker.choices import OptionError, make_options

if TYPE_CHECKING:
    import torch
    from numpy.typing import ArrayLike

    from beatquorum.flows.pipeline import Source
    from beatquorum.flows.summary import Summary
    from beatquorum.storage.exports.export import ExportSummary
    from beatquorum.storage.reader import Store
    from beatquorum.tracker.records import Analysis

PathLike = str | os.PathLike[str]


def analyze(
    audio: PathLike | ArrayLike,
    *,
    sample_rate: float | None = None,
    member: str | None = None,
    members: str | Iterable[str] | None = None,
    select: str | None = None,
    min_bpm: float | None = None,
    max_bpm: float | None = None,
    constants: Mapping[str, Any] | None = None,
    device: str = "auto",
) -> Analysis:
    """Find the beats of one track, with no store and no Prefect.

    Args:
        audio: A music file, or samples as [sample], [channel, sample] or [sample, channel].
        sample_rate: In Hz. For samples only.
        member: One tracker to use alone. There is then no MMA.
        members: The committee, if not the default one.
        select: How to choose among its members' beats: `maxma`.
        min_bpm: The slowest tempo that any member may report, 40 or more.
        max_bpm: The fastest, 300 or less.
        constants: Algorithms' constants by name, such as `{"ellis.tightness": 100}`.
        device: Where tensors are computed: `auto`, `cpu`, `cuda`, `cuda:1` or `mps`.

    Raises:
        AudioError: The audio can't be read.
        OptionError: An option's value can't be used.
    """
    if member is not None and members is not None:
        raise OptionError("Name one member or a committee of members, not both.")
    options = make_options(
        members=members if member is None else [member],
        select=select,
        min_bpm=min_bpm,
        max_bpm=max_bpm,
        constants=constants,
    )
    with opened(audio, sample_rate, device) as (source, chosen_device):
        from beatquorum.flows import pipeline

        return pipeline.analyze(source, options, device=chosen_device)


@contextmanager
def opened(
    audio: PathLike | ArrayLike, sample_rate: float | None, device: str
) -> Iterator[tuple[Source, torch.device]]:
    """The audio and the device, ready for the pipeline. Errors within name the file."""
    from beatquorum.flows.pipeline import Source
    from beatquorum.ops import devices

    try:
        chosen_device = devices.choose_device(device)
    except devices.DeviceError as error:
        raise BeatquorumError(str(error)) from error
    with devices.one_thread():
        if not isinstance(audio, str | os.PathLike):
            yield Source(samples=audio, sample_rate=sample_rate), chosen_device
            return
        if sample_rate is not None:
            raise OptionError("A file has its own sample rate; pass sample_rate with samples only.")
        try:
            yield Source(Path(audio).expanduser()), chosen_device
        except AudioError as error:
            raise AudioError(f"{printable(audio)}: {error}") from error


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

    A file that can't be analysed becomes a `failed` row, not an exception. `device`, `members`,
    `select`, `min_bpm`, `max_bpm` and `constants` are as for `analyze`.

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

    request = Request(
        libraries=[os.fspath(path) for path in (*several(library), *more_libraries)],
        store=store_path(store),
        workers=workers,
        device=device,
        members=None if members is None else list(make_options(members=members).members),
        select=select,
        min_bpm=min_bpm,
        max_bpm=max_bpm,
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

    if to not in exports.FORMATS:
        raise OptionError(f"There is no format {to!r}; choose from {', '.join(exports.FORMATS)}.")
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
