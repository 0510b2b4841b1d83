"""Talk, by eSpeak NG or by recorded people, and rap that is cut from the recordings."""

import io
import random
import subprocess
from collections.abc import Iterator

import numpy as np
import soundfile
from scipy import ndimage, signal

from ....ops.framing import SAMPLE_RATE as RATE
from ....storage.errors import InstallError
from ....tracker import synthesis
from ..scores.records import Beats
from . import recordings
from .effects import Sound, band_passed, unit

SYNTHETIC_S = 22
#: So much of a syllable comes before its vowel, which is what is heard as on the beat.
CONSONANT_S = 0.04


def synthetic(rng: random.Random) -> Sound:
    """Nonsense words."""

    def word() -> str:
        syllables = range(rng.choice((1, 1, 2, 3)))
        text = "".join(rng.choice("bdfgklmnprstvw") + rng.choice("aeiou") for _ in syllables)
        return text + rng.choice(("", "", "t", "n", "s", "", "", ",", "."))

    voice = ["-v", rng.choice(("en", "de", "es", "fr")) + rng.choice(("", "+f2", "+m3", "+f4"))]
    pace = ["-s", str(rng.randint(130, 230)), "-p", str(rng.randint(20, 90))]
    text = " ".join(word() for _ in range(110))
    try:
        wav = subprocess.check_output(["espeak-ng", "--stdout", *voice, *pace, text])
    except FileNotFoundError as error:
        raise InstallError("The program espeak-ng is missing; install it.") from error
    return np.resize(soundfile.read(io.BytesIO(wav), dtype="float32")[0], SYNTHETIC_S * RATE)


def _speaker(rng: random.Random) -> tuple[recordings.Source, float]:
    """Who speaks, and at what speed. Most are women, who sound like men when slowed."""
    return rng.choice(recordings.SPEAKERS), rng.uniform(0.7, 1.2)


def talk(rng: random.Random, count: int, *, voices: int = 1) -> Sound:
    """People who take turns."""
    speakers = [(*_speaker(rng), rng.uniform(0.4, 1)) for _ in range(voices)]
    mix, pause_s = np.zeros(count, np.float32), 10 ** rng.uniform(-1.2, 0)
    at = -rng.randrange(RATE)
    while at < count:
        source, speed, gain = rng.choice(speakers)
        sentence = recordings.any_of(rng, source, speed)[: 12 * RATE]
        synthesis.add(mix, at, sentence, gain * rng.uniform(0.7, 1))
        at += len(sentence) + int((rng.expovariate(1 / pause_s) - 0.15) * RATE)
    return unit(mix)


def _syllables(rng: random.Random) -> Iterator[Sound]:
    """Each starts `CONSONANT_S` before its vowel rises."""
    source, speed = _speaker(rng)
    lead, step = round(CONSONANT_S * RATE), 64
    while True:
        sentence = recordings.any_of(rng, source, speed)[: 12 * RATE]
        vowels = np.abs(band_passed(sentence, 300, 2500))
        level = ndimage.gaussian_filter1d(ndimage.uniform_filter1d(vowels, 256)[::step], 3)
        rises = np.gradient(level)
        peaks, _ = signal.find_peaks(rises, 0.2 * rises.max(), distance=0.12 * RATE / step)
        for peak in peaks[peaks * step >= lead]:
            yield sentence[peak * step - lead :][: RATE // 3]


def rap(rng: random.Random, beats: Beats, count: int) -> Sound:
    """Syllables on the sixteenths, in lines of a bar that end with a breath."""
    syllables, mix = _syllables(rng), np.zeros(count, np.float32)
    density, lag_s = rng.uniform(0.6, 0.92), rng.uniform(-0.005, 0.025)
    steps = [
        beat + quarter / 4
        for beat, is_last in enumerate((beats.places == beats.bar_lengths)[:-1])
        for quarter in range(4)
        if rng.random() < density * (0.35 if is_last and quarter else 1)
    ]
    starts_s = np.interp(steps, np.arange(len(beats)), beats.times_s)
    for step, start_s, room_s in zip(steps, starts_s, np.diff(starts_s), strict=False):
        syllable = next(syllables)[: int((room_s + 0.01) * RATE)]
        edges = signal.windows.tukey(len(syllable), 0.2).astype(np.float32)
        at_s = start_s - CONSONANT_S + rng.gauss(lag_s, 0.012)
        stress = rng.uniform(0.6, 1) * (1.2 if step % 0.5 == 0 else 1)
        synthesis.add(mix, round(at_s * RATE), unit(syllable) * edges, stress)
    return mix
