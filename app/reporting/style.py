"""The look that all charts share. They are drawn without pyplot, so no window is ever needed."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import matplotlib

#: Told apart with any kind of colour vision (Okabe and Ito).
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#444444", "#8a3ffc")
DIFFICULTY_COLOURS = {"hard": COLOURS[1], "uncertain": COLOURS[4], "easy": COLOURS[2]}
GREY = "#777777"
_SETTINGS: Any = {
    "axes.prop_cycle": f"cycler(color={COLOURS})",
    "axes.spines.right": False,
    "axes.spines.top": False,
    "axes.titlesize": 10,
    "figure.constrained_layout.use": True,
    "font.size": 9,
    "legend.frameon": False,
    "svg.fonttype": "none",
    "svg.hashsalt": "beatquorum",
    "text.parse_math": False,
}


@contextmanager
def styled() -> Iterator[None]:
    with matplotlib.rc_context(_SETTINGS):
        yield
