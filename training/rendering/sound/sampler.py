"""FluidSynth with its sound fonts kept loaded. It needs the package `pyfluidsynth`."""

import random
from collections.abc import Callable
from ctypes import c_int, c_void_p
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ....ops.framing import SAMPLE_RATE as RATE
from ....storage.errors import InstallError
from ..scores.records import BEND, DATA, REGISTERED, Instrument

FOLDER = Path("/usr/share/sounds/sf2")
#: General MIDI fonts and how often each is chosen, and fonts of one sampled drum kit.
FONTS = {"FluidR3_GM": 0.42, "MuseScore_General_Full": 0.42, "TimGM6mb": 0.16}
KITS = ("Black_Pearl_4_LV2", "Red_Zeppelin_4_LV2")
DRUM_BANK, DRUM_PRESETS = 128, (0, 0, 8, 16, 24, 25, 25, 32)
#: FluidSynth acts on events only between blocks of this many samples. It adds no other delay.
BLOCK = 64
BEND_RANGE = 24
LOG_WARNINGS = 2
SETTINGS = {"synth.reverb.active": 0, "synth.chorus.active": 0, "synth.polyphony": 48}
SETTINGS |= {"synth.lock-memory": 0}
_OFF, _CONTROL, _ON = range(3)


def any_font(rng: random.Random) -> str:
    return rng.choices(list(FONTS), list(FONTS.values()))[0]


class Sampler:
    def __init__(self) -> None:
        try:
            import fluidsynth
        except ImportError as error:
            raise InstallError(
                "Rendering needs FluidSynth; install it, and `pip install 'beatquorum[training]'`."
            ) from error

        def bind(name: str, *kinds: type) -> Callable[..., int]:
            arguments = [(f"argument_{number}", kind, 1) for number, kind in enumerate(kinds)]
            function: Callable[..., int] = fluidsynth.cfunc(f"fluid_{name}", c_int, *arguments)
            return function

        # The package wraps none of these. Its own output has only 16 bits, with dither.
        self._write = bind("synth_write_float", c_void_p, c_int, *(c_void_p, c_int, c_int) * 2)
        self._lend = bind("synth_add_sfont", c_void_p, c_void_p)
        self._take_back = bind("synth_remove_sfont", c_void_p, c_void_p)
        # Each loan of a font would warn of the channels that have no preset yet.
        bind("set_log_function", c_int, c_void_p, c_void_p)(LOG_WARNINGS, None, None)
        self._new_synth = partial(fluidsynth.Synth, samplerate=RATE, channels=16, **SETTINGS)
        self._owner, self._fonts = self._new_synth(), {}
        for name in (*FONTS, *KITS):
            if not (FOLDER / f"{name}.sf2").exists():
                raise InstallError(f"{name}.sf2 is missing; install what docs/model.md names.")
            font_id = self._owner.sfload(str(FOLDER / f"{name}.sf2"))
            self._fonts[name] = fluidsynth.fluid_synth_get_sfont_by_id(self._owner.synth, font_id)

    def play(
        self, instrument: Instrument, font: str, bank: int, preset: int, count: int
    ) -> np.ndarray:
        """`count` samples of it alone, in mono.

        It gets a new synthesiser, since even after a reset one sounds a little of its past.
        """
        synth = self._new_synth()
        font_id = self._lend(synth.synth, self._fonts[font])
        try:
            if synth.program_select(0, font_id, bank, preset):
                synth.program_select(0, font_id, bank, 0)
            for controller, value in ((REGISTERED[0], 0), (REGISTERED[1], 0), (DATA, BEND_RANGE)):
                synth.cc(0, controller, value)
            return self._perform(synth, instrument, -(-count // BLOCK))[:count]
        finally:
            self._take_back(synth.synth, self._fonts[font])
            synth.delete()

    def _perform(self, synth: Any, instrument: Instrument, blocks: int) -> np.ndarray:
        stereo = np.zeros((2, blocks * BLOCK), np.float32)
        left, right = (row.ctypes.data for row in stereo)

        def write(first: int, last: int) -> None:
            at = first * BLOCK
            self._write(synth.synth, (last - first) * BLOCK, left, at, 1, right, at, 1)

        done = 0
        for block, kind, number, value in _events(instrument):
            if block >= blocks:
                break
            if block > done:
                write(done, block)
                done = block
            if kind == _ON:
                synth.noteon(0, number, int(value))
            elif kind == _OFF:
                synth.noteoff(0, number)
            elif number == BEND:
                synth.pitch_bend(0, round(value / BEND_RANGE * 8192))
            else:
                synth.cc(0, number, int(value))
        write(done, blocks)
        return np.asarray(stereo[0] + stereo[1])


def _events(instrument: Instrument) -> list[tuple[int, int, int, float]]:
    """(block, kind, pitch or controller, value), in order."""

    def block(time_s: float) -> int:
        return max(0, round(time_s * RATE / BLOCK))

    controls = instrument.controls.tolist()
    events = [(block(time_s), _CONTROL, int(number), value) for time_s, number, value in controls]
    next_start: dict[float, int] = {}
    for start_s, end_s, pitch, velocity in instrument.notes[::-1].tolist():
        start = block(start_s)
        # An end after the next start of the same pitch would silence that note too.
        end = max(block(end_s), start + 4)
        end = min(end, next_start.get(pitch, end))
        if end > start:
            events += [(start, _ON, int(pitch), velocity), (end, _OFF, int(pitch), 0)]
            next_start[pitch] = start
    return sorted(events, key=lambda event: event[:2])
