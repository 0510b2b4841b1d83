"""Members that are named by an import path or an entry point, each in a real process."""

import json
import os
import shutil
import subprocess
import sys
from contextlib import closing
from pathlib import Path

import numpy as np
import psutil
import pytest

import beatquorum
from beatquorum import OptionError
from beatquorum.flows.members import asking
from beatquorum.flows.request import Request, fingerprint_of
from beatquorum.flows.run import Run
from beatquorum.flows.workers import known
from beatquorum.flows.workers.cluster import Cluster
from beatquorum.flows.workers.protocol import Batch
from beatquorum.storage.errors import InstallError
from tests import signals
from tests.commands import assert_all_end, command, table

#: `orders.txt` says what `track` does on the piece of 110 BPM, or with `always` on every one.
MODULE = """
import os, pathlib, re
HERE = pathlib.Path(__file__).parent
with (HERE / "imports.txt").open("a") as file:
    print(os.getpid(), file=file)
print("Loading")

def track(samples, sample_rate):
    os.write(1, b"Tracking")
    order = (HERE / "orders.txt").read_text().split()
    if "always" in order or 12 < len(samples) / sample_rate < 13:
        if "raise" in order:
            raise MemoryError("out of memory")
        if "crash" in order:
            os.abort()
        if "hang" in order:
            re.match("(a+)+$", "a" * 99 + "b")  # In C, which never lets go of the interpreter.
    return [1.0, 1.5, 2.0, 2.5]
"""
MEMBERS = ["default", "bq_mine:track"]


class Folder:
    def __init__(self, path):
        self.path, self.module = path, path / "bq_mine.py"
        self.module.write_text(MODULE)
        (path / "imports.txt").touch()
        self.order("")

    def order(self, words):
        (self.path / "orders.txt").write_text(words)

    def importers(self):
        return [int(pid) for pid in (self.path / "imports.txt").read_text().split()]


@pytest.fixture
def mine(tmp_path, monkeypatch):
    """The current folder, with a member's module in it."""
    (path := tmp_path / "code").mkdir()
    monkeypatch.chdir(path)
    yield Folder(path)
    asking.dismiss_all()


@pytest.fixture
def music(tmp_path):
    for name, bpm, seconds in (("a", 100, 11), ("b", 110, 12.5), ("c", 130, 11)):
        samples = signals.music(bpm, 30)[: round(seconds * signals.RATE)]
        signals.write(tmp_path / "music" / f"{name}.wav", samples)
    return tmp_path / "music"


def rows(store, member="track"):
    """The member's rows of `candidates`, by the name of the file."""
    joined = table(store, "candidates").merge(table(store, "tracks")[["track_id", "path"]])
    own = joined[joined["member"] == member].replace({np.nan: None})
    return {Path(row.path).stem: row for row in own.itertuples()}


def recipe(store, members, **settings):
    request = Request(libraries=[], store=str(store), members=members, **settings)
    return fingerprint_of(request.options())


def test_a_night_loads_it_once_and_only_a_change_of_it_analyses_again(mine, music, store, night):
    summary = night(music, store=store, members=MEMBERS)
    assert [row.times_s.tolist() for row in rows(store).values()] == [[1, 1.5, 2, 2.5]] * 3
    assert len(mine.importers()) == 2  # To refuse it early if need be, and in the worker.
    assert not table(store, "tracks")["confidence_fitted"].any()
    assert "The confidence was not fitted for this committee" in " ".join(summary.lines())
    assert "was not fitted" in command("show", "a.wav", "--store", store)
    assert night(music, store=store, members=MEMBERS[::-1], timeout_s=99).n_analyzed == 0
    assert len(mine.importers()) == 2
    assert "bq_mine" not in sys.modules

    mine.module.write_text(MODULE.replace("2.5]", "2.5, 3.0]"))
    assert night(music, store=store, members=MEMBERS).n_analyzed == 3
    assert len(rows(store)["a"].times_s) == 5

    (mine.path / "a.beats").write_text("1\n2\n3\n")
    beatquorum.add_annotations(mine.path / "a.beats", member="other", store=store)
    assert (len(rows(store)), len(rows(store, "other"))) == (3, 1)
    beatquorum.remove_annotations("other", store=store)
    assert (len(rows(store)), len(rows(store, "other"))) == (3, 0)

    assert night(music, store=store).n_analyzed == 3
    assert (rows(store), table(store, "tracks")["confidence_fitted"].all()) == ({}, True)


@pytest.mark.parametrize(
    ("order", "error"),
    [("raise", "MemoryError: out of memory"), ("crash", "It crashed ("), ("hang", "It hung: ")],
)
def test_a_failure_on_one_file_costs_that_row_until_it_is_retried(
    mine, music, store, night, order, error
):
    mine.order(order)
    run = {"store": store, "members": MEMBERS, "member_timeout_s": 2}
    summary = night(music, **run)
    assert (summary.n_failed, summary.member_failures[0][:2]) == (0, ("track", 1))
    assert f"The member track failed on 1 track ({error}" in " ".join(summary.lines())
    assert {name for name, row in rows(store).items() if row.error} == {"b"}
    assert rows(store)["b"].error.startswith(error)
    assert sorted(table(store, "tracks")["bpm"].round()) == [100, 110, 130]
    assert not any(map(psutil.pid_exists, mine.importers()[:-1]))
    mine.order("")
    assert night(music, **run).n_analyzed == 0
    assert night(music, **run, retry_failed=True).n_analyzed == 1
    assert rows(store)["b"].error is None


def test_one_that_always_raises_is_no_broken_install_and_costs_no_stored_result(
    mine, music, store, night, tmp_path
):
    mine.order("always raise")
    summary = night(music, store=store, members=MEMBERS)
    assert (summary.n_failed, summary.member_failures[0].n_tracks) == (0, 3)
    alone = night(music, store=tmp_path / "alone", members=MEMBERS[1:])
    assert (alone.n_failed, alone.member_failures[0].n_tracks) == (3, 3)
    assert "beatquorum" not in table(tmp_path / "alone", "tracks")["error"][0]

    mine.order("")
    night(music, store=store, members=MEMBERS, retry_failed=True)
    mine.order("always raise")
    summary = night(music, store=store, members=MEMBERS, force=True)
    assert (summary.n_not_renewed, summary.member_failures[0].n_tracks) == (3, 3)
    assert [row.error for row in rows(store).values()] == [None] * 3


def test_one_that_always_hangs_is_soon_left_out_with_a_warning(mine, caplog):
    mine.order("always hang")
    options = {"members": ["ellis", "bq_mine:track"], "member_timeout_s": 0.5}
    errors = [beatquorum.analyze(known.FILES["WAV"], **options).errors["track"] for _ in range(5)]
    assert [error.startswith("It hung") for error in errors] == [True] * 3 + [False] * 2
    assert errors[-1] == "It was not asked, as it had hung 3 times in a row."
    assert caplog.messages[-1] == "The member track keeps hanging, and is left out from here on."
    assert not any(map(psutil.pid_exists, mine.importers()))


def test_beats_prints_only_beats_and_leaves_no_process(mine):
    words = [sys.executable, "-P", "-m", "beatquorum", "beats", known.FILES["WAV"]]
    words += ["--members", "ellis,bq_mine:track", "--format", "json"]
    done = subprocess.run(words, capture_output=True, text=True, check=True)
    assert {row["confidence_fitted"] for row in json.loads(done.stdout)} == {False}
    assert "was not fitted" in done.stderr
    assert_all_end([psutil.Process(pid) for pid in mine.importers() if psutil.pid_exists(pid)])


@pytest.mark.parametrize(
    ("member", "cause"),
    [
        ("bq_absent:track", "there is no module 'bq_absent'; install it, or name its folder"),
        ("bq_mine.deep:track", "there is no module 'bq_mine.deep'"),
        ("bq_mine:trakc", "can't be imported: it raised AttributeError: .* 'trakc'"),
        ("bq_mine:HERE", "not a function"),
        ("bq_broken:track", "it raised ModuleNotFoundError: No module named 'bq_absent'"),
        (lambda samples, sample_rate: [], "A run's workers can't import the member <lambda>"),
    ],
)
def test_one_that_cannot_be_imported_is_refused_before_any_work(mine, store, member, cause):
    (mine.path / "bq_broken.py").write_text("import bq_absent")
    with pytest.raises(OptionError, match=cause):
        beatquorum.run(known.FOLDER, store=store, members=["default", member])
    assert not store.exists()


def test_a_name_that_beat_files_have_in_the_store_is_refused(mine, own_store, demo_store):
    (mine.path / "whole-song.beats").write_text("1\n2\n3\n")
    beatquorum.add_annotations(mine.path / "whole-song.beats", member="track", store=own_store)
    with pytest.raises(OptionError, match="has beat files of a member 'track' already"):
        beatquorum.run(demo_store.parent / "music", store=own_store, members=MEMBERS)


def install(folder, version):
    """As pip would, with the entry point `Plug`."""
    for old in folder.glob("*.dist-info"):
        shutil.rmtree(old)
    (info := folder / f"bq_plug-{version}.dist-info").mkdir()
    (info / "METADATA").write_text(f"Name: bq-plug\nVersion: {version}\n")
    (info / "RECORD").write_text("bq_mine.py,,\n")
    (info / "entry_points.txt").write_text("[beatquorum.members]\nPlug = bq_mine:track\n")
    os.utime(folder, ns=(0, int(version) * 10**9))  # Python keeps a listing until this changes.


def test_an_entry_point_has_its_own_name_and_its_distributions_version(
    mine, store, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(mine.path)
    recipes = []
    for version in ("1", "2", "1"):
        install(mine.path, version)
        recipes.append([recipe(store, [name]) for name in ("plug", "bq_mine:track")])
    assert (recipes[0], len({*recipes[0], *recipes[1]})) == (recipes[2], 4)
    assert mine.importers() == []
    found = beatquorum.analyze(known.FILES["WAV"], members="ellis,plug")
    assert found.candidates["Plug"].tolist() == [1, 1.5, 2, 2.5]


def test_a_version_that_is_computed_is_read_from_the_member(mine, store):
    mine.module.write_text(MODULE + '__version__ = (HERE / "orders.txt").read_text()')
    recipes = []
    for weights in ("old", "new", "old"):
        mine.order(weights)
        recipes.append(recipe(store, MEMBERS))
    assert recipes[0] == recipes[2] != recipes[1]


def test_a_settings_file_and_a_schedule_find_it_from_any_folder(mine, store, tmp_path, monkeypatch):
    from beatquorum.flows.service import schedule

    expected = recipe(store, MEMBERS)
    request = Request(libraries=[str(known.FOLDER)], store=str(store), members=MEMBERS)
    scheduled = schedule._with_absolute_paths(request)
    monkeypatch.chdir(tmp_path)
    assert fingerprint_of(scheduled.options()) == expected
    (mine.path / "a.toml").write_text(f"members = {MEMBERS}\nmember_timeout = 9")
    flags = ["--config", mine.path / "a.toml", "--store", store, "--dry-run"]
    assert "A run would analyse 6 tracks" in command("run", known.FOLDER, *flags)


def test_a_cluster_runs_it_and_names_a_worker_that_has_another_or_none(
    mine, store, tmp_path, monkeypatch
):
    from distributed import LocalCluster

    (there := tmp_path / "there").mkdir()
    theirs = Folder(there)
    request = Request(libraries=[], store=str(store), members=["ellis", "bq_mine:track"])
    options, files = Run.of(request).options, (str(known.FILES["WAV"]),)
    monkeypatch.chdir(there)  # The Dask worker's own folder.
    here = {"protocol": "tcp", "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    here |= {"scheduler_kwargs": {"dashboard": False}, "n_workers": 1, "threads_per_worker": 1}
    with LocalCluster(processes=True, **here) as dask:
        with closing(Cluster(dask.scheduler_address, options)) as workers:
            workers.start(1)
            [outcome] = workers.process(Batch("analyze", files, options))
        assert outcome.analysis.candidates["track"].tolist() == [1, 1.5, 2, 2.5]
        assert (mine.importers(), len(theirs.importers())) == ([], 2)

        theirs.module.write_text(MODULE + "__version__ = '2'")
        with closing(Cluster(dask.scheduler_address)) as workers:  # As if it had joined late.
            workers.start(1)
            with pytest.raises(
                InstallError, match=r"worker tcp://.* track has the version \w+ there"
            ):
                workers.process(Batch("analyze", files, options))
        theirs.module.unlink()
        with (
            closing(Cluster(dask.scheduler_address, options)) as workers,
            pytest.raises(InstallError, match=r"worker tcp://.* there is no module 'bq_mine'"),
        ):
            workers.start(1)
