"""What the pipeline raises, for callers that must not import torch to catch it."""

from collections.abc import Mapping
from types import MappingProxyType

from ..storage.errors import AudioError


class MembersError(AudioError):
    """Every member raised. Callers of `analyze` get an `AudioError`, but not the file's fault."""

    #: Each member's error, by its name.
    errors: Mapping[str, str] = MappingProxyType({})
