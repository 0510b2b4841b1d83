"""What the metre network makes of a sequence of beats."""

from typing import NamedTuple

import torch

from ..evidence import Evidence
from ..kernel import Floats
from . import inputs, network

#: Fewer beats than this show no metre.
MIN_BEATS = 6
RIGHT, TOO_SLOW, TOO_FAST, OFF_BEAT, OTHER = range(len(network.VERDICTS))


class Opinion(NamedTuple):
    beats_s: Floats
    #: [beat, state] The log probability of each of `network.PLACES`, if the beats are right.
    places: Floats
    #: [beat, verdict] The log probability of each of `network.VERDICTS`.
    verdicts: Floats


def of(beats_s: Floats, evidence: Evidence) -> Opinion | None:
    """None if the networks are not in use, or if the beats are too few."""
    if evidence.mel is None or len(beats_s) < MIN_BEATS:
        return None
    told = inputs.of_beats(evidence.mel, evidence.low_band, beats_s)
    model = network.load(network.SHIPPED)
    with torch.inference_mode():
        places, verdicts, _ = model(model.standardised(torch.from_numpy(told))[None])
    return Opinion(beats_s, places[0].double().numpy(), verdicts[0].double().numpy())
