"""Accompaniments by MMA, a program with a library of grooves."""

import os
import random
import re
import subprocess
import tempfile
from functools import cache
from pathlib import Path

from ....storage.errors import InstallError
from ....storage.symbolic import midi
from ..scores import reading
from ..scores.records import Instrument
from .charts import Chart

LIBRARY = Path("/usr/share/mma/lib")
ROOTS = ("C", "Db", "D", "Eb", "E", "F", "Gb", "G", "Ab", "A", "Bb", "B")


@cache
def _grooves(style: str) -> list[str]:
    """Its variations, without its introductions, fills and endings."""
    file = LIBRARY / f"{style}.mma"
    if not file.exists():
        raise InstallError(f"{file} is missing; install Debian's mma.")
    names = re.findall(r"(?im)^\s*DefGroove\s+(\S+)", file.read_text("latin-1"))
    return [name for name in names if not re.search("(?i)intro|end|fill|metro", name)]


def accompany(rng: random.Random, style: str, chart: Chart) -> list[Instrument]:
    """`style` is a file of the library, as in `stdlib/swing`. Each section has a variation."""
    lines = [f"RndSeed {rng.getrandbits(20)}", f"Use {style}", "Tempo 60"]
    section = rng.choice((8, 16, 24))
    for bar in range(chart.bars):
        if bar % section == 0:
            lines.append(f"Groove {rng.choice(_grooves(style))}")
        chords = chart.chords[bar * chart.metre :][: chart.metre]
        names = [ROOTS[chord.root] + chord.quality for chord in chords]
        changes = [
            name if name != before else "/"
            for before, name in zip(["", *names], names, strict=False)
        ]
        lines.append(" ".join(changes))
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "song.mma").write_text("\n".join(lines) + "\n", "ascii")
        # MMA is written in Python, whose sets would otherwise come in any order.
        settings = os.environ | {"PYTHONHASHSEED": "0"}
        subprocess.run(
            ["mma", "song.mma"], cwd=folder, env=settings, check=True, capture_output=True
        )
        return reading.instruments_of(midi.parse(Path(folder, "song.mid").read_bytes()))
