"""What a file of weights says of itself. This does not import torch.

It is in the safetensors format. Its metadata has one entry, `beatquorum`, of JSON: the
`architecture`, its `layout`, and for weights that `train` made, the `origin`, which is the digest
of the shipped ones that it started from. The files of releases 0.1 and 0.2 have no such entry.
"""

import hashlib
import json
from functools import cache
from pathlib import Path
from typing import Any

SHIPPED = Path(__file__).with_name("neural.safetensors")
ENTRY = "beatquorum"


class WeightsError(ValueError):
    """Why a file is not weights that this release can run."""


def description(content: bytes) -> dict[str, Any]:
    """That entry. The safetensors package reads metadata only from a path."""
    try:
        header = json.loads(content[8 : 8 + int.from_bytes(content[:8], "little")])
        return dict(json.loads(header.get("__metadata__", {}).get(ENTRY, "{}")))
    except (AttributeError, TypeError, ValueError) as error:
        raise WeightsError("the file is damaged, or of another kind") from error


def digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:12]


@cache
def shipped_digest() -> str:
    return digest(SHIPPED.read_bytes())


def is_outdated(content: bytes) -> bool:
    """Whether those are weights that come from others than the ones that ship now."""
    try:
        return shipped_digest() not in (description(content).get("origin"), digest(content))
    except WeightsError:
        return False
