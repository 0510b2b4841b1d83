"""Runs and single files beside a stand-in for a GPU, in real processes."""

import os
import re
import shutil
import threading
from contextlib import closing
from pathlib import Path

import numpy as np
import pandas as pd
import psutil
import pytest
import torch

import beatquorum
from beatquorum.app.api import trial
from beatquorum.flows import pipeline, processes
from beatquorum.flows.devices import channel, group, session, supervisor, verdicts
from beatquorum.flows.devices.client import Client
from beatquorum.flows.devices.group import Group
from beatquorum.flows.devices.inbox import Inbox
from beatquorum.flows.devices.records import BatchDone, Device, Found, Verdict
from beatquorum.flows.workers.link import WorkerLostError
from beatquorum.flows.workers.local import LocalWorkers
from beatquorum.flows.workers.pool import Pool
from beatquorum.flows.workers.protocol import Batch, Outcome
from beatquorum.ops import extract, resample, selftest
from beatquorum.ops.settings import Settings
from beatquorum.storage.errors import BeatquorumError, UnavailableError
from beatquorum.tracker.validation import make_options
from tests import signals
from tests.commands import results, table, wait_until

GPU = Device("cpu:1", "Stand-in", "first")
FAST = Verdict(speed=20_000, cpu_speed=1000, start_s=0.0)


@pytest.fixture(autouse=True)
def standin(monkeypatch, tmp_path):
    """One GPU that has passed its test. Gives a function that sets its script."""
    monkeypatch.setattr(verdicts.platformdirs, "user_cache_path", lambda name: tmp_path / "cache")
    monkeypatch.setattr(supervisor, "MODULE", "tests.standin")
    monkeypatch.setenv("PYTHONPATH", str(Path(__file__).parents[2]), prepend=os.pathsep)
    monkeypatch.setattr(Pool, "find_devices", lambda pool, batch: Found((GPU,)))
    monkeypatch.setattr(group, "find", lambda name: Found((GPU,) * (name != "cpu")))
    monkeypatch.setattr(session, "_groups", {})
    verdicts.remember(GPU, FAST)
    yield lambda script: monkeypatch.setenv("STANDIN_SCRIPT", script)
    for own in session._groups.values():
        own.close()


def device_processes():
    def is_standin(process):
        return process.status() != psutil.STATUS_ZOMBIE and "tests.standin" in process.cmdline()

    return list(filter(is_standin, psutil.Process().children()))


@pytest.fixture(scope="module")
def done_on_cpu(tmp_path_factory, night):
    """A library of short pieces, and its store."""
    folder = tmp_path_factory.mktemp("devices")
    for number in range(6):
        signals.write(folder / "music" / f"{number}.wav", signals.music(100 + 7 * number, 16))
    night(folder / "music", store=folder / "store", device="cpu")
    return folder / "music", folder / "store"


@pytest.fixture
def forced_run(done_on_cpu, store, night, monkeypatch):
    """Analyses the library again, and checks that the store ends with the CPU's results."""
    music, expected = done_on_cpu
    shutil.copytree(expected, store)
    notes = LocalWorkers.notes

    def last_notes(workers):
        workers._machine.release_devices()  # `night` keeps its workers, so it closes nothing.
        return notes(workers)

    def run(**settings):
        summary = night(music, store=store, force=True, **settings)
        assert (summary.n_analyzed, summary.n_failed) == (6, 0)
        assert set(table(store, "tracks")["status"]) == {"ok"}
        for name in ("beats", "candidates"):
            ours, theirs = results(store)[name], results(expected)[name]
            pd.testing.assert_frame_equal(
                ours, theirs, rtol=0, atol=0.01 if "bpm" in ours else 2e-4
            )
        assert not device_processes()
        return [line for line in summary.lines() if GPU.name in line]

    monkeypatch.setattr(LocalWorkers, "notes", last_notes)
    return run


def test_a_device_that_fails_at_the_start_is_passed_over_or_refused(standin, forced_run, caplog):
    standin("old")
    verdicts._file(GPU).unlink()
    line = (
        "The CPU is used instead of cpu:1 (Stand-in): it failed the self-test, as it raised "
        "RuntimeError: CUDA error: no kernel image is available for execution on the device."
    )
    assert forced_run(device="auto") == [line]
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(processes, "Child", None)  # The verdict is remembered.
        for _ in range(2):
            assert round(beatquorum.analyze(signals.music(), sample_rate=22050).bpm) == 112
    assert caplog.messages == [line]
    with pytest.raises(BeatquorumError, match=r"^The device cpu:1 .* can't be used: .* no kernel"):
        beatquorum.analyze(signals.music(), sample_rate=22050, device="cuda")


@pytest.mark.parametrize(
    ("script", "note"),
    [
        ("ok ok error", r"was given up, .*: it kept failing \(.*launch failure\)\."),
        ("ok memory ok nan ok", r"failed \d times? \(.*\), and the CPU did that work\."),
        (
            "ok ok wrong",
            r"was given up, .*: its results differ from the CPU's \(in `activations`\)\.",
        ),
        ("ok stall", r"was given up, and the CPU took over: it stalled for 2 s\."),
    ],
    ids=["error", "memory", "wrong", "stall"],
)
def test_a_fault_in_mid_run_costs_no_result(standin, forced_run, monkeypatch, script, note):
    standin(script)
    if "stall" in script:
        monkeypatch.setattr(supervisor, "STALL_S", 2)
    monkeypatch.setattr(supervisor, "MAX_FAULTS", 2 if "error" in script else 3)
    [line] = forced_run(device="cuda")
    assert re.fullmatch(rf"cpu:1 \(Stand-in\) {note}", line)
    assert verdicts.recall(GPU).is_faster == ("wrong" not in script)


def test_a_machine_has_one_process_for_a_device_and_outlives_its_crash(standin, tmp_path):
    standin("ok ok ok ok crash")
    spoilt = signals.music(120, 16)
    spoilt[1000:1100], spoilt[5000] = np.nan, 1e30
    paths = [
        signals.write(tmp_path / "nan.wav", spoilt, subtype="FLOAT"),
        tmp_path / "missing.wav",
        signals.write(tmp_path / "tiny.wav", np.zeros(3)),
    ]
    # As two of Dask's workers would.
    first, second = (Group("cuda", Found((GPU,)), str(tmp_path)) for _ in range(2))
    with closing(first), closing(second), closing(Client(second.addresses)) as client:
        assert first.addresses(1) == second.addresses(1)
        assert len(device_processes()) == 1
        found = pipeline.analyze_each(map(pipeline.Source, paths), make_options(), client)
        odd, missing, tiny = (result for _, result in found)
        assert (round(odd.bpm), type(missing), tiny.status) == (120, UnavailableError, "no_beat")
        assert "did the tensor work for" in wait_until(first.notes)["first"]
        for _ in range(3):
            again = pipeline.analyze(pipeline.Source(paths[0]), make_options(), device=client)
            assert round(again.bpm) == 120
        assert "its process crashed (exit status 3)" in first.notes()["first"]
        assert not device_processes()


def test_doctor_tests_a_device_afresh_and_auto_goes_by_its_verdict(standin, tmp_path, monkeypatch):
    standin("ok ok wrong")  # Only on the batch of songs.
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(selftest, "SONGS_S", (5.0,))
    monkeypatch.setattr(trial, "try_codecs", lambda: trial.Trial({}, was_stored=True))
    monkeypatch.setattr(resample, "torchaudio_fault", lambda: OSError("libfoo.so is missing"))
    found = beatquorum.doctor()
    assert "libfoo.so is missing). That costs some speed" in found.devices["resampling"]
    cause = "its results differ from the CPU's (in `activations`)"
    assert found.problems == (f"cpu:1 (Stand-in) failed the self-test, as {cause}.",)
    assert (list(found.speeds), verdicts.recall(GPU).fault) == (["cpu"], cause)
    monkeypatch.setattr(supervisor, "self_test", lambda device: FAST)
    found = beatquorum.doctor()
    assert (found.problems, found.speeds["cpu:1"]) == ((), 20_000)
    assert "20,000 times real time, or 20.0 times a core's" in found.devices["cpu:1"]


def test_a_worker_that_hangs_beside_a_device_is_tried_again_without_it(monkeypatch):
    def attempt(pool, batch, outcomes, alone=False):
        if batch.addresses:
            return WorkerLostError("hung", batch.paths[0])
        outcomes.update({path: Outcome(path) for path in batch.paths})
        return None

    monkeypatch.setattr(Pool, "_attempt", attempt)
    batch = Batch("analyze", ("a", "b"), addresses=("there",))
    assert Pool().process(batch) == [Outcome("a"), Outcome("b")]


def test_work_in_this_process_starts_over_on_the_cpu(caplog):
    def work(device):
        return torch.ones(2, device=device).sum().item()  # `meta` has no values to give.

    assert session.there_or_on_cpu(torch.device("meta"), work) == 2
    assert caplog.messages[0].startswith("meta was given up, and the CPU starts over: it raised")


def test_auto_takes_only_a_device_that_is_faster_and_repays_its_start(monkeypatch):
    started = []
    monkeypatch.setattr(supervisor.Supervisor, "_start", lambda own: started.append(own.device))
    slow, other = GPU._replace(identity="slow"), GPU._replace(name="cpu:2", identity="second")
    verdicts.remember(slow, Verdict(speed=900, cpu_speed=1000))
    for device in (GPU, other):
        verdicts.remember(device, Verdict(speed=5000, cpu_speed=1000, start_s=4))
    devices = Group("auto", Found((GPU, slow, other)), "scope")
    devices.addresses(4900, is_forecast=True)  # Saves 3.92 s.
    devices.addresses(4900)
    assert started == []
    devices.addresses(200)
    assert started == [GPU, other]
    assert list(devices.notes().values()) == [
        "The CPU is used instead of cpu:1 (Stand-in): it has only 0.9 times one core's speed."
    ]
    assert devices.troubles() == []
    for _ in range(5):
        devices.supervisors[0]._judge(BatchDone(1, 200, 1.1))
    with pytest.raises(Exception, match="slower than one core"):
        devices.supervisors[0]._judge(BatchDone(1, 200, 1.1))


def test_a_verdict_is_kept_for_that_device_and_those_versions(monkeypatch):
    assert verdicts.recall(GPU._replace(name="cuda:3")) == FAST
    assert verdicts.recall(GPU._replace(identity="another")) is None
    os.utime(verdicts._file(GPU), (0, 0))
    assert verdicts.recall(GPU) == FAST
    with monkeypatch.context() as patch:
        patch.setattr(verdicts, "version", lambda name: "99")
        assert verdicts.recall(GPU) is None
    verdicts.remember(GPU, Verdict("it was busy"))
    os.utime(verdicts._file(GPU), (0, 0))
    assert verdicts.recall(GPU) is None
    verdicts._file(GPU).write_text("{")
    assert verdicts.recall(GPU) is None


@pytest.fixture
def inboxes(tmp_path):
    """Two, with no process behind them, and their addresses."""
    paths = [channel.private_path(str(tmp_path), name) for name in "ab"]
    addresses = list(map(channel.address, paths))
    verdict = Verdict(speed=1500, cpu_speed=1000)
    return [Inbox(address, verdict, may_refuse=True) for address in addresses], addresses


def test_devices_take_turns_and_answer_through_shared_memory(inboxes):
    pieces = [selftest.music(duration_s) for duration_s in (2, 3)]
    with closing(Client(lambda _: inboxes[1])) as client:
        waiting = [client.submit(piece, Settings()) for piece in pieces]
        for inbox in inboxes[0]:
            [job] = inbox.take(30)
            backwards = extract.Signal(job.signal().samples[::-1].copy(), 22050)
            job.answer(extract.extract([backwards], Settings())[0])
        for piece, result in zip(pieces, waiting, strict=True):
            [expected] = extract.extract(
                [extract.Signal(piece.samples[::-1].copy(), 22050)], Settings()
            )
            np.testing.assert_array_equal((found := result()).flux.values, expected.flux.values)
            assert found.audio.values is piece.samples


def test_a_long_queue_turns_work_away_and_a_failure_halves_the_batches(inboxes):
    (inbox, _), (address, _) = inboxes
    piece, clients = selftest.music(2), [Client(lambda _: [address]) for _ in range(5)]
    for number, client in enumerate(clients[:4], 1):
        client.submit(piece if number < 4 else selftest.music(2.5), Settings())
        wait_until(lambda number=number: len(inbox._waiting) == number)
    assert clients[4].submit(piece, Settings())().end_s == 2  # With no answer from the device.
    inbox.shrink([None] * 6)
    assert [len(inbox.take(0)) for _ in range(3)] == [3, 1, 0]


def test_a_driver_that_never_answers_does_not_hold_up_auto(monkeypatch):
    monkeypatch.undo()
    monkeypatch.setattr("torch.cuda.is_available", lambda: threading.Event().wait(5))
    monkeypatch.setattr(group, "OPENING_STALL_S", 0.05)
    found = group.find("auto")
    assert Group("auto", found, "").troubles() == [
        "The CPU is used: torch could not list the GPUs, as it stalled for 0.05 s."
    ]
    with pytest.raises(BeatquorumError, match="cuda can't be used"):
        Group("cuda", found, "")
