"""The networks, and the files that name them."""

import json

import numpy as np
import pytest
import safetensors.torch
import torch
from hypothesis import given, settings
from hypothesis import strategies as st

import beatquorum
from beatquorum.ops.models import files, model, two_rates, weights
from beatquorum.ops.spectrum import FINE_BANDS
from tests import signals
from tests.storage.old_stores import STORES

CPU = torch.device("cpu")
SMALL = two_rates.Layout((4, 8), 8, 16, before=(1,), slow=(2, 3), after=())
FILES = {
    "shipped": None,
    "first release": (STORES / "v1-weights.safetensors").read_bytes(),
    "second release": (STORES / "v2-weights.safetensors").read_bytes(),
}


def level(seed, *shape):
    return 3 * torch.rand(*shape, FINE_BANDS, generator=torch.Generator().manual_seed(seed))


def described_as(description):
    state = two_rates.Network(SMALL).state_dict()
    return safetensors.torch.save(state, {files.ENTRY: json.dumps(description)})


@pytest.mark.parametrize("name", FILES)
@settings(max_examples=8)
@given(lengths=st.lists(st.integers(1, 700), min_size=2, max_size=3))
def test_a_track_in_a_padded_batch_gets_what_it_gets_alone(name, lengths):
    network, batch = weights.ready(FILES[name], CPU), level(0, len(lengths), max(lengths) + 5)
    together = network(batch, torch.tensor(lengths))
    periods = model.period_odds(together.periods, torch.tensor(lengths))
    for row, length in enumerate(lengths):
        alone = network(batch[row : row + 1, :length])
        assert alone.odds.shape == (1, length, 2)
        torch.testing.assert_close(together.odds[row, :length], alone.odds[0], rtol=0, atol=1e-3)
        expected = model.period_odds(alone.periods, torch.tensor([length]))[0]
        torch.testing.assert_close(periods[row, : len(expected)], expected, rtol=0, atol=1e-3)


def test_the_network_leaves_its_input_as_it_was():
    batch = level(0, 2, 64)
    weights.ready(None, CPU)(batch, torch.tensor([64, 20]))
    assert torch.equal(batch, level(0, 2, 64))


def test_a_file_names_its_own_layout():
    network = two_rates.Network(SMALL).eval()
    content = weights.serialise(network)
    assert files.description(content)["architecture"] == "two-rates"
    loaded = weights.load(content)
    assert loaded.layout == SMALL
    assert torch.equal(loaded(level(0, 1, 90)).odds, network(level(0, 1, 90)).odds)


def test_a_network_needs_no_head_for_the_period(tmp_path):
    shipped = weights.trainable()
    layout = two_rates.Layout(**vars(shipped.layout) | {"has_periods": False})
    state = {k: v[:4] if k.startswith("head.") else v for k, v in shipped.state_dict().items()}
    (network := two_rates.Network(layout)).load_state_dict(state)
    (file := tmp_path / "weights.safetensors").write_bytes(weights.serialise(network))
    result = beatquorum.analyze(signals.music(112, 40), sample_rate=signals.RATE, weights=file)
    assert result.activations.period is None
    np.testing.assert_allclose(result.beats, signals.click_times(112, 40, 0.5), atol=0.015)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "damaged"),
        (files.SHIPPED.read_bytes()[:-100], "damaged"),
        (safetensors.torch.save({"w": torch.zeros(3)}), "another network"),
        (described_as({"architecture": "three-rates"}), "called three-rates, which a later"),
        (described_as({"architecture": "two-rates", "layout": {}}), "another network"),
        (described_as({"architecture": "two-rates", "layout": {"slow": 3}}), "damaged"),
    ],
    ids=["empty", "cut", "foreign", "later", "other layout", "no layout"],
)
def test_a_file_that_fits_no_network_is_refused_with_the_cause(content, cause, tmp_path):
    (file := tmp_path / "weights.safetensors").write_bytes(content)
    with pytest.raises(beatquorum.BeatquorumError, match=cause):
        beatquorum.analyze(signals.music(112, 8), sample_rate=signals.RATE, weights=file)


def test_weights_are_outdated_unless_they_come_from_those_that_ship():
    network = two_rates.Network(SMALL)
    current = [
        files.SHIPPED.read_bytes(),
        weights.serialise(network, origin=files.shipped_digest()),
    ]
    earlier = [FILES["second release"], weights.serialise(network, origin="0123456789ab")]
    assert list(map(files.is_outdated, current + earlier)) == [False, False, True, True]


def test_loading_leaves_the_callers_random_numbers_alone():
    before = torch.get_rng_state()
    weights.load()
    assert torch.equal(torch.get_rng_state(), before)
