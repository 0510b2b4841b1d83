from pathlib import PurePath

import numpy as np
import pytest

import beatquorum
from beatquorum.storage.beatfiles.matching import Matcher
from beatquorum.storage.beatfiles.reading import read_beats, read_one
from beatquorum.storage.errors import InputError
from tests import signals

TIMES = [0.5, 1.0, 1.525, 2.0, 2.5, 3.0, 3.5]
PLACES = [3, 4, 1, 2, 3, 4, 1]
BARS = [0, 0, 1, 1, 1, 1, 2]


def lines(form):
    rows = enumerate(zip(TIMES, PLACES, BARS, strict=True))
    return "".join(
        form.format(t=t, c=f"{t:g}".replace(".", ","), ms=round(1000 * t), p=p, b=b, n=n, d=p == 1)
        + "\n"
        for n, (t, p, b) in rows
    )


def read(tmp_path, content, **settings):
    (tmp_path / "a.txt").write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_one(tmp_path / "a.txt", **settings)


@pytest.mark.parametrize(
    "content",
    [
        lines("{t}\t{p}"),
        lines("  {t:.6e}   {p} "),
        lines("{c} {p}"),
        lines("{c};{p};;"),
        lines('"{c}","{p}"'),
        lines("{t} {p} {b}"),
        lines("{t} {b} {p}"),
        lines("{t},{p}.0"),
        lines('{t},"{b}.{p}"'),
        lines("{c}\t{c}\t{b}.{p}\n\\\t100,0\t2000,0"),
        lines("{n},{t},{p}"),
        lines("0:{t:06.3f}\t{p}"),
        "sep=;\nMy beats\n\nZeit (s);Schlag\n" + lines("{c};{p}"),
        "track_id,beat,time_s,bar_position\n" + lines("abc,{n},{t},{p}"),
        "time (ms),beat\n" + lines('"{ms:,}",{p}'),
        "Zeit (ms);Schlag\n" + lines("{ms:,};{p}").replace(",", "."),
        lines("{b}.{p}\t{t}"),
        "time,downbeat\n" + lines("{t},{d}"),
        "time,downbeat\n" + lines("{t},{d:d}"),
        "time_ms,position\n" + lines("{ms},{p}"),
        "# by ear\n" + "\n\n".join(reversed(lines("{t} {p}").splitlines() * 2)),
        lines("{t}\t{p}").replace("\n", "\r\n").encode("utf-8-sig"),
        lines("{c}\t{p}").replace("\n", "\r").encode("utf-16"),
        ("Temps;Mesuré\n" + lines("{c};{p}")).encode("cp1252"),
    ],
)
def test_however_it_was_saved_a_file_gives_the_same_beats(tmp_path, content):
    marks = read(tmp_path, content)
    assert (marks.times_s.tolist(), marks.bar_positions.tolist()) == (TIMES, PLACES)


@pytest.mark.parametrize(
    "content",
    [
        lines("{t}"),
        lines("{c}"),
        lines("{t},New Point"),
        lines("{t}\t{t}\t{n}"),
        "\t".join(map(str, TIMES)),
    ],
)
def test_labels_that_are_no_places_are_ignored(tmp_path, content):
    marks = read(tmp_path, content)
    assert (marks.times_s.tolist(), marks.bar_positions) == (TIMES, None)


def test_the_label_1_10_is_the_tenth_beat(tmp_path):
    content = "".join(f"{n / 2},{n // 12 + 1}.{n % 12 + 1}\n" for n in range(24))
    assert read(tmp_path, content).bar_positions.tolist() == [*range(1, 13)] * 2


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (lines("{ms}"), "milliseconds"),
        (lines("{c},{p}"), "commas both|where a time"),
        ("1,1\n2,2\n3,3\n4,4\n5,1\n", "decimal comma"),
        ("0.5\n1.0\n1.5.1\n2.0\n", "line 3"),
        ("0.5\nnan\n", "line 2"),
        ("NaN\t3\n1.0\t4\n1.5\t1\n", "line 1"),
        ("time,place\n,3\n1.0,4\n1.5,1\n", "line 2"),
        ("0.5\n#DIV/0!\n1.5\n", "line 2"),
        ("0,5;1\n0,9;2\n1.234;3\n", "thousands"),
        (lines("{ms:,};{p}"), "separator of thousands"),
        ("time_ms\n" + lines("{t}"), "too close"),
        ("Dear diary\n", "no time"),
        ('{"annotations": []}', "namespace"),
        (b"PK\x03\x04\x00", "not plain text"),
    ],
)
def test_a_doubtful_file_is_refused_with_its_cause(tmp_path, content, cause):
    with pytest.raises(InputError, match=cause):
        read(tmp_path, content)


@pytest.mark.parametrize(
    "content",
    [lines("{ms}"), lines("{ms:,};{p}"), "ms\n" + lines("{ms}"), lines("{t}"), lines("{t:.3f}")],
)
def test_asking_for_milliseconds_leaves_what_is_plainly_in_seconds(tmp_path, content):
    assert read(tmp_path, content, unit="ms").times_s.tolist() == TIMES


def test_a_mirex_file_has_a_tapper_on_each_line(tmp_path):
    (tmp_path / "a.txt").write_text("0.5\t1\t1.5\t2\t2.5\t3\n1\t2\t3\n0.6\t1.1\t1.6\t2.1\t2.6\n")
    assert [len(one.marks.times_s) for one in read_beats(tmp_path / "a.txt")] == [6, 3, 5]


def test_a_tempo_map_gives_its_grid_without_the_lead_in(tmp_path):
    tempi = [(0, 130_000), (480, 500_000), (960, 600_000), (1440, 600_000)]
    marks = read_one(signals.midi(tmp_path / "a.mid", [], tempi=tempi))
    assert marks.times_s.tolist() == pytest.approx([0.13, 0.63, 1.23])


@pytest.mark.parametrize("to", ["beats", "csv", "jams", "audacity", "midi", "rekordbox"])
def test_every_export_reads_back(demo_store, tmp_path, to):
    beatquorum.export("speeding-up", to=to, out=tmp_path, store=demo_store)
    marks, beats = (
        read_one(next(tmp_path.glob("[!.]*"))),
        beatquorum.open_store(demo_store).beats("speeding-up"),
    )
    assert len(beats) > 70
    np.testing.assert_allclose(
        marks.times_s[: len(beats)], beats["time_s"], atol=0.009 if to == "rekordbox" else 1e-4
    )
    assert marks.bar_positions[: len(beats)].tolist() == beats["bar_position"].tolist()


@pytest.mark.parametrize(
    ("file", "tracks", "qualifier"),
    [
        ("x/Café.beats", "c", ""),
        ("x/CAFE\u0301.second.txt", "c", "second"),
        ("x/café_beats.csv", "c", ""),
        ("x/café_2.beats", "", ""),
        ("x/th\udce9.beats", "d", ""),
        ("x/song.beats", "ab", ""),
        ("x/rock/song.beats", "a", ""),
        ("x/song.flac.beats", "b", ""),
    ],
)
def test_files_find_their_tracks_by_name(file, tracks, qualifier):
    paths = {"a": "/m/rock/song.mp3", "b": "/m/jazz/song.flac", "c": "/m/Café.mp3"}
    paths["d"] = "/m/th\\xe9.mp3"
    found = Matcher({"track_id": key, "path": path} for key, path in paths.items()).by_beat_file(
        PurePath(file)
    )
    assert ("".join(track["track_id"] for track in found.tracks), found.qualifier) == (
        tracks,
        qualifier,
    )
