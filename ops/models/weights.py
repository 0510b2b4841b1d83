"""From a file of weights to the network that it names, and back."""

import json
from dataclasses import asdict
from functools import lru_cache
from typing import Any

import safetensors.torch
import torch

from . import files, one_rate, two_rates
from .files import WeightsError
from .model import Model

TWO_RATES = "two-rates"


def _candidates(description: dict[str, Any]) -> list[Model]:
    """The networks that a file may be for, with no values in them."""
    with torch.device("meta"):
        if not description:
            layouts = (one_rate.SECOND_RELEASE, one_rate.FIRST_RELEASE)
            return [one_rate.Network(layout) for layout in layouts]
        if description["architecture"] != TWO_RATES:
            raise WeightsError(
                f"they are for a network called {description['architecture']}, "
                "which a later release may have"
            )
        layout: dict[str, Any] = {
            name: tuple(value) if isinstance(value, list) else value
            for name, value in description["layout"].items()
        }
        return [two_rates.Network(two_rates.Layout(**layout))]


def load(content: bytes | None = None) -> Model:
    """The network with the weights of that file, or with the shipped ones."""
    content = files.SHIPPED.read_bytes() if content is None else content
    try:
        state = safetensors.torch.load(content)
        candidates = _candidates(files.description(content))
    except WeightsError:
        raise
    except (safetensors.SafetensorError, KeyError, TypeError, ValueError, RuntimeError) as error:
        raise WeightsError("the file is damaged, or of another kind") from error
    kinds = {name: (values.shape, values.dtype) for name, values in state.items()}
    for model in candidates:
        if kinds == {name: (one.shape, one.dtype) for name, one in model.state_dict().items()}:
            model.load_state_dict(state, assign=True)
            return model.eval()
    raise WeightsError("they are for another network")


def trainable(content: bytes | None = None) -> two_rates.Network:
    """`load`, for training."""
    network = load(content)
    if not isinstance(network, two_rates.Network):
        raise WeightsError("they are an earlier release's, which only run")
    return network


def serialise(network: two_rates.Network, *, origin: str | None = None) -> bytes:
    """The content of a file."""
    description = {"architecture": TWO_RATES, "layout": asdict(network.layout), "origin": origin}
    state = {name: values.cpu().contiguous() for name, values in network.state_dict().items()}
    return safetensors.torch.save(state, {files.ENTRY: json.dumps(description)})


@lru_cache(maxsize=4)
def ready(content: bytes | None, device: torch.device) -> Model:
    """Loaded once for each process."""
    return load(content).for_inference(device)
