"""Real sounds with no beat, from Debian's packages."""

import random
from functools import cache, lru_cache
from pathlib import Path
from typing import NamedTuple

import av
import numpy as np
import soxr

from ....ops.framing import SAMPLE_RATE as RATE
from ....storage.errors import InstallError
from ....tracker import synthesis
from .effects import Sound, unit


class Source(NamedTuple):
    package: str
    folder: str
    #: Between spaces.
    patterns: str


_PROMPTS = "conf*.g722 d*.g722 p*.g722 q*.g722 s*.g722 vm-*.g722"
SPEAKERS = tuple(
    Source(f"asterisk-core-sounds-{name[:2]}-g722", f"/usr/share/asterisk/sounds/{name}", _PROMPTS)
    for name in ("en_US_f_Allison", "es_MX_f_Allison", "it_IT_m_Carlo", "ru_RU_f_IvrvoiceRU")
)
APPLAUSE = Source("frozen-bubble-data", "/usr/share/games/frozen-bubble/snd", "applause.ogg")
#: Those of the game's sounds that tick, bark or hammer evenly are left out.
_CITY = "lincity-ng-data", "/usr/share/games/lincity-ng/sounds"
CHEERS = Source(*_CITY, "SportsCroud* School3*")
CROWDS = Source(*_CITY, "MarketFull* MarketMed* ResidentialHigh* ResidentialMed2* School[13]*")
STREETS = Source(*_CITY, "Trafic* DirtTrack[13]* Harbor[12]* ResidentialHigh2* MarketLow*")
NATURE = Source(*_CITY, "ParklandPlane* Green[134]* Water[25]* Fire[123].* Farm2*")


@cache
def files(source: Source) -> list[Path]:
    folder = Path(source.folder)
    paths = sorted({path for pattern in source.patterns.split() for path in folder.glob(pattern)})
    if not paths:
        raise InstallError(f"{folder} has no sounds; install Debian's {source.package}.")
    return paths


@lru_cache(maxsize=512)
def _decoded(file: Path) -> tuple[Sound, int]:
    with av.open(str(file), format="g722" if file.suffix == ".g722" else None) as container:
        mono = av.AudioResampler("flt", "mono")
        frames = [one for frame in container.decode(audio=0) for one in mono.resample(frame)]
    return np.concatenate([frame.to_ndarray()[0] for frame in frames]), frames[0].sample_rate


def any_of(rng: random.Random, source: Source, speed: float) -> Sound:
    """One of its files, played so much faster and higher."""
    sound, rate = _decoded(rng.choice(files(source)))
    played: Sound = soxr.resample(sound, rate * speed, RATE, "LQ")
    return unit(played)


def collage(rng: random.Random, source: Source, count: int) -> Sound:
    """Pieces of uneven length that fade into one another, since a loop would have a period."""
    mix, at, speed = np.zeros(count, np.float32), -RATE, rng.uniform(0.8, 1.4)
    while at < count:
        sound = any_of(rng, source, speed * rng.uniform(0.92, 1.08))
        length = int(len(sound) * rng.uniform(0.35, 0.9))
        first = rng.randrange(len(sound) - length)
        fade = np.sin(np.linspace(0, np.pi, length, dtype=np.float32))
        synthesis.add(mix, at, sound[first : first + length] * fade, rng.uniform(0.7, 1))
        at += int(length * rng.uniform(0.15, 0.55))
    return unit(mix)
