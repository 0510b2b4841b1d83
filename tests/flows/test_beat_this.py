"""The member `beat-this`, through its makers' package, with a tiny network of random weights."""

import subprocess
import sys
from importlib import metadata

import numpy as np
import pytest
import torch

import beatquorum
from beatquorum import OptionError
from beatquorum.flows import pipeline
from beatquorum.flows.devices import guest, session, verdicts
from beatquorum.flows.devices.records import Device, Verdict
from beatquorum.flows.members import asking, checks
from beatquorum.flows.request import fingerprint_of
from beatquorum.flows.workers import known
from beatquorum.ops import devices, selftest
from beatquorum.tracker.validation import make_options

inference = pytest.importorskip("beat_this.inference", reason="the extra beat-this is missing")

SIZES = {"transformer_dim": 32, "n_layers": 1, "stem_dim": 4, "partial_transformers": False}
SONG = known.FILES["WAV"]


def write_checkpoint(file, seed):
    """In the form in which their training saves one."""
    with torch.random.fork_rng(devices=[]):
        torch.manual_seed(seed)
        state = inference.BeatThis(**SIZES).state_dict()
    weights = {f"model.{name}": tensor for name, tensor in state.items()}
    torch.save({"hyper_parameters": SIZES | {"lr": 0.001}, "state_dict": weights}, file)
    return file


@pytest.fixture
def checkpoint(tmp_path):
    yield write_checkpoint(tmp_path / "tiny.ckpt", 0)
    asking.dismiss_all()


def options_with(checkpoint):
    return checks.located(make_options(members="ellis,beat-this", beat_this_checkpoint=checkpoint))


def test_it_gives_their_packages_probabilities_on_the_cpu_and_in_a_devices_process(
    checkpoint, tmp_path, monkeypatch
):
    options = options_with(checkpoint)
    [on_cpu] = pipeline.features_of(pipeline.Source(SONG), options)
    theirs = torch.stack(inference.Audio2Frames(str(checkpoint))(on_cpu.audio.values, 22050))
    asking.dismiss_all()

    monkeypatch.setattr(verdicts.platformdirs, "user_cache_path", lambda name: tmp_path / "cache")
    verdicts.remember(Device("cpu:1", *devices.describe("cpu:1")), Verdict(None, 9000, 1000))
    monkeypatch.setattr(asking.InProcess, "load", None)  # No core may stand in.
    try:
        with session.client_for("cpu:1") as client:
            [there] = pipeline.features_of(pipeline.Source(SONG), options, client)
            analysis = pipeline.analyze(pipeline.Source(SONG), options, device=client)
        [note] = session._group("cpu:1").notes().values()
    finally:
        session._close("cpu:1")
    for features in (on_cpu, there):
        heard = features.answers["beat-this"]
        assert (heard.frame_rate, heard.start_s) == (50, 0)
        np.testing.assert_allclose([heard.beat, heard.downbeat], theirs.sigmoid(), atol=1e-4)
    assert (list(analysis.candidates), analysis.errors) == (["ellis", "beat-this"], {})
    assert "It ran beat-this on" in note


def test_a_device_on_which_it_errs_hands_it_back_to_the_cpu(checkpoint, monkeypatch):
    load, loaded = inference.load_model, []

    def load_badly(path, device):
        model = load(path, device)
        loaded.append(model)
        if len(loaded) == 2:  # The first is the CPU's.
            model.frontend.linear.weight.data *= 2
        return model

    monkeypatch.setattr(inference, "load_model", load_badly)
    [member], reports = options_with(checkpoint).own_members, []
    host = guest.Guest(torch.device("cpu:1"), member, lambda *report: reports.append(report))
    assert [host.hear(selftest.music(3)) for _ in range(2)] == [None, None]
    faults = [report[1].fault for report in reports if report[0] == "guest"]
    assert faults == ["its results there differ from the CPU's"]


def test_the_recipe_follows_the_checkpoints_content_and_not_its_place(checkpoint, tmp_path):
    first = fingerprint_of(options_with(checkpoint))
    moved = checkpoint.rename(tmp_path / "moved.ckpt")
    assert fingerprint_of(options_with(moved)) == first
    others = (write_checkpoint(moved, 1), None, "small0")
    assert len({first, *(fingerprint_of(options_with(other)) for other in others)}) == 4


def test_a_missing_checkpoint_or_extra_is_one_sentence(tmp_path, monkeypatch):
    with pytest.raises(OptionError, match=r"absent\.ckpt can't be read .* such as final0"):
        options_with(tmp_path / "absent.ckpt")
    monkeypatch.setattr(metadata, "version", lambda name: metadata.distribution("bq-absent"))
    with pytest.raises(OptionError, match="install beatquorum with its `beat-this` extra"):
        beatquorum.analyze(SONG, members="default,beat-this")


def test_the_default_analysis_does_not_import_it():
    script = "import sys, beatquorum as b; b.analyze(sys.argv[1]); print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", script, SONG], text=True).split()
    assert not [name for name in loaded if "beat_this" in name]
