"""Rendered excerpts: their files, and their labels against their sound."""

import io
import json
import random
import shutil
import subprocess
import sys
import tarfile

import mido
import numpy as np
import pytest
import soundfile
from scipy import ndimage

from beatquorum.storage.errors import InputError, InstallError
from beatquorum.training.rendering import catalogue
from beatquorum.training.rendering.composing import charts, mma
from beatquorum.training.rendering.materials import Materials
from beatquorum.training.rendering.scores import measures
from beatquorum.training.rendering.scores.records import PITCH, START, in_bars, notes_of
from beatquorum.training.rendering.sound import noises, recordings

RATE = 22_050
TRIADS = [(48, 64, 67), (41, 65, 69), (43, 62, 71), (45, 60, 64)]


def song_file():
    """64 bars at 120 BPM, with a chord and a drum on each beat and a new harmony in each bar."""
    track = mido.MidiTrack()
    for beat in range(256):
        keys = [(0, pitch) for pitch in TRIADS[beat // 4 % 4]] + [(9, 38 if beat % 2 else 36)]
        ons = [mido.Message("note_on", channel=at, note=key, velocity=90) for at, key in keys]
        track += [ons[0].copy(time=120 * (beat > 0)), *ons[1:]]
        track += [on.copy(velocity=0, time=360 * (on is ons[0])) for on in ons]
    saved = io.BytesIO()
    mido.MidiFile(ticks_per_beat=480, tracks=[track]).save(file=saved)
    return saved.getvalue()


@pytest.fixture(scope="module")
def data(tmp_path_factory):
    folder, midi = tmp_path_factory.mktemp("data") / "symbolic", song_file()
    beats = "".join(f"{beat / 2} {beat % 4 + 1}\n" for beat in range(256))
    pieces = ["a_no_repeat", "b", "c", "d", "d_repeat", "e"]
    for name in [*(f"asap/{piece}" for piece in pieces), "pop909/1", "groove/1"]:
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / f"{name}.mid").write_bytes(midi)
        (folder / f"{name}.beats").write_text(beats, "ascii")
    archives = {"lakh": ["band/song"], "rwc": ["RWC_C001", "RWC_C026"]}
    for source, names in archives.items():
        with tarfile.open(folder / f"{source}.tar.xz", "w:xz") as archive:
            for name in names:
                archive.add(folder / "pop909/1.mid", f"{source}/{name}.mid")
    return folder.parent


@pytest.fixture(scope="module")
def materials(data):
    """With the sampler loaded, and all else that rendering needs at hand."""
    materials = Materials(data)
    try:
        for source in (*recordings.SPEAKERS, recordings.APPLAUSE, recordings.CROWDS):
            recordings.files(source)
        assert materials.player
    except InstallError as error:
        pytest.skip(str(error))
    if not (shutil.which("espeak-ng") and shutil.which("mma")):
        pytest.skip("needs espeak-ng and mma")
    return materials


def rises(sound):
    """For each 5 ms, how much the spectrum grows."""
    frames = np.lib.stride_tricks.sliding_window_view(np.pad(sound, 128), 256)[::110]
    levels = np.log1p(10 * np.abs(np.fft.rfft(frames * np.hanning(256) / np.abs(sound).max())))
    return np.diff(levels, axis=0, prepend=levels[:1]).clip(0).sum(1)


def onsets_offset_s(sound, times_s):
    """At which distance from those times the sound rises most."""
    curve, offsets_s = ndimage.uniform_filter1d(rises(sound), 3), np.arange(-0.1, 0.1, 0.005)
    clock_s = np.arange(len(curve)) * 110 / RATE
    means = [np.interp(times_s + offset_s, clock_s, curve).mean() for offset_s in offsets_s]
    return offsets_s[np.argmax(means)]


@pytest.mark.parametrize("kind", [kind for kind in catalogue.KINDS if kind != "beatless"])
def test_the_sound_of_each_kind_strikes_its_beats(kind, materials):
    excerpt = catalogue.KINDS[kind].make(2, materials)
    times_s = excerpt.labels["times_s"]
    assert len(excerpt.sound) == 30 * RATE
    assert len(times_s) == len(excerpt.labels["places"]) == len(excerpt.labels["bar_lengths"]) > 10
    assert abs(onsets_offset_s(excerpt.sound, times_s)) < 0.035


def test_an_excerpt_depends_only_on_its_kind_and_number(materials):
    make = catalogue.KINDS["events"].make
    first, other, again = (make(number, materials).sound for number in (0, 1, 0))
    assert np.array_equal(first, again)
    assert not np.array_equal(first, other)


def test_a_beatless_excerpt_is_marked_so_throughout(materials):
    excerpt = catalogue.KINDS["beatless"].make(0, materials)
    assert excerpt.sound.std() > 0.1
    assert excerpt.labels["times_s"].size == 0
    assert excerpt.labels["beatless_s"].tolist() == [[0, 30]]


def test_mma_plays_the_charts_chords_in_its_bars(materials):
    chart = charts.Chart(3, charts.spelled("I IV V7 VIm I IV V7 I", 2, 3))
    score = in_bars(mma.accompany(random.Random(0), "stdlib/waltz", chart), [3] * 8)
    notes = notes_of([one for one in score.instruments if one.is_pitched])
    # One player may run up a scale beside the chords.
    for downbeat, chord in ((0, {2, 6, 9}), (3, {7, 11, 2})):
        assert chord <= set(notes[np.abs(notes[:, START] - downbeat) < 0.1, PITCH] % 12)
    assert measures.of_bars(score)["bar_lead"] > 0.1


def test_applause_has_no_period():
    curve = rises(noises.clapping(random.Random(0), 30 * RATE))
    curve -= ndimage.uniform_filter1d(curve, 200)
    likeness = [np.corrcoef(curve[:-lag], curve[lag:])[0, 1] for lag in range(50, 300)]
    assert max(likeness) < 0.1


def test_no_work_that_piano_is_measured_on_is_played(data):
    materials = Materials(data)
    assert [piece.title for piece in materials.asap] == ["b", "c", "e"]
    assert [song.title for song in materials.classical_songs] == ["RWC_C001"]


def test_a_run_keeps_what_is_finished_and_makes_the_rest(tmp_path):
    kept, broken = catalogue.render(tmp_path, tmp_path, {"metronome": 2})["metronome"]
    whole = broken.read_bytes()
    kept.write_bytes(b"kept")
    broken.write_bytes(b"")
    broken.with_suffix(".json").unlink()
    sounds = catalogue.render(tmp_path, tmp_path, {"metronome": 2, "clicks": 1})
    assert sounds == {"metronome": [kept, broken], "clicks": [tmp_path / "clicks/00000.flac"]}
    assert (kept.read_bytes(), broken.read_bytes()) == (b"kept", whole)
    assert json.loads(broken.with_suffix(".json").read_bytes())["kind"] == "metronome"


def test_a_metronome_is_silent_where_it_is_marked_as_beatless(tmp_path):
    spans = 0
    for file in catalogue.render(tmp_path, tmp_path, {"metronome": 6})["metronome"]:
        sound, rate = soundfile.read(file)
        with np.load(file.with_suffix(".npz")) as labels:
            for start_s, end_s in labels["beatless_s"]:
                spans += 1
                assert np.abs(sound[int(start_s * rate) : int(end_s * rate)]).max() < 0.1
    assert spans


@pytest.mark.parametrize(("kind", "cause"), [("polkas", "No kind"), ("drums", "is missing")])
def test_an_unknown_kind_or_missing_data_is_named(kind, cause, tmp_path):
    with pytest.raises(InputError, match=cause):
        catalogue.render(tmp_path, tmp_path, {kind: 1})


def test_importing_needs_no_fluidsynth():
    code = "import sys, beatquorum.training.rendering.catalogue; print('fluidsynth' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "False"
