"""Which pieces of ASAP no training has heard."""

from beatquorum.training.rendering.materials import HELD_OUT_EVERY

__all__ = ["HELD_OUT_EVERY"]
