"""The chords of a song: common changes in common forms, or those of a real song with its tune."""

import random
import re
from typing import NamedTuple

import numpy as np

from ..scores import band, measures
from ..scores.records import Note, Score

#: Semitones above the root, by the usual suffix.
QUALITIES = {
    "": (0, 4, 7), "m": (0, 3, 7), "7": (0, 4, 7, 10), "m7": (0, 3, 7, 10), "M7": (0, 4, 7, 11),
    "6": (0, 4, 7, 9), "m7b5": (0, 3, 6, 10), "dim7": (0, 3, 6, 9),
}  # fmt: skip
DEGREES = {"I": 0, "II": 2, "III": 4, "IV": 5, "V": 7, "VI": 9, "VII": 11}
#: Phrases that open a section and phrases that close one. Spaces part the bars, and a comma
#: parts the halves of a bar.
CHANGES = {
    "jazz": (
        ("I6,VI7 IIm7,V7 IIIm7,VI7 IIm7,V7", "IIm7 V7 IM7 IVM7", "IM7 IM7 II7 II7",
         "III7 III7 VI7 VI7", "VIm7 IIm7 V7 IM7", "IM7 Im7,IV7 bVIIM7 bVIIm7,bIII7",
         "Vm7 I7 IVM7 bVII7", "IM7 bIIdim7 IIm7 bIIIdim7", "Im7 Im7 IVm7 IVm7",
         "IM7 VIIm7b5,III7 VIm7,II7 Vm7,I7"),
        ("I7 IV7,bVdim7 I6,V7 I6", "VIIm7b5 III7 VIm7 VIm7", "IIm7 V7 I6 IIm7,V7",
         "II7 II7 V7 V7", "IVM7 IVm7,bVII7 IIIm7,VI7 IIm7,V7", "IIm7b5 V7 Im7 Im7",
         "IIIm7 VI7 IIm7 V7", "IVM7 bVdim7 IIm7,V7 IM7"),
    ),
    "pop": (
        ("I V VIm IV", "I VIm IV V", "VIm IV I V", "I I IV IV", "I IIIm IV I",
         "I,V VIm,IIIm IV,I IV,V", "I bVII IV I", "IV V IIIm VIm", "I I7 IV IVm"),
        ("IV V I I", "IIm V I V", "VIm II7 V V7", "I VIm IIm,V I", "IV I V V", "bVI bVII I I"),
    ),
    "country": (
        ("I I IV IV", "I I I V7", "I IV I I", "IV IV I I", "I I7 IV I", "I I VIm VIm",
         "I I bVII bVII"),
        ("V7 V7 I I", "I V7 I I", "I IV I,V7 I", "II7 II7 V7 V7", "IV V7 I I7", "I I V7 V7"),
    ),
    "latin": (
        ("Im IVm V7 Im", "Im Im V7 V7", "I IV V7 IV", "Im bVII bVI V7", "IM7 IM7 II7 II7",
         "IVm7 bVII7 bIIIM7 bVIM7", "IIm7,V7 IIm7,V7 IM7 I6"),
        ("V7 V7 Im Im", "IIm7b5 V7 Im Im", "IIm7 bII7 IM7 IM7", "IVm Im V7 Im", "IIm7 V7 I6 I6"),
    ),
    "reggae": (
        ("I IIm I IIm", "Im IVm Im IVm", "I I IV V", "Im bVII Im bVII", "I V VIm IV", "Im Im Vm Vm",
         "I,IV I,IV I,IV V", "Im Im Im bVII"),
        ("IV V I I", "IVm Vm Im Im", "IIm V IIm V", "bVI bVII Im Im", "I VIm IIm V"),
    ),
    "vamp": (
        ("Im7 Im7 Im7 Im7", "Im7 IV7 Im7 IV7", "I7 I7 I7 I7", "Im7 Im7 bVIM7 V7", "Im Im bII Im",
         "IVm7 Vm7 Im7 Im7", "IIm7 IM7 IIm7 IM7", "Im bVI Im bVI"),
        ("IV7 IV7 I7 I7", "IVm7 IVm7 Im7 Im7", "bVIM7 Vm7 Im7 Im7", "Im7 Im7 IVm7 V7"),
    ),
    "metal": (
        ("Im Im bVI bVII", "Im Im Im bIII,bII", "Im bII Im bV", "Im bVII bVI V",
         "Im Im,bIII Im IV,bIII"),
        ("bVI bVII Im Im", "IVm IVm V V", "bVI bIII bVII Im", "Im bV IV bII"),
    ),
}  # fmt: skip
#: Whole choruses.
BLUES = (
    "I7 I7 I7 I7 IV7 IV7 I7 I7 V7 IV7 I7 V7", "I7 IV7 I7 I7 IV7 IV7 I7 I7 V7 IV7 I7,IV7 I7,V7",
    "I7 I7 I7 I7 IV7 IV7 I7 I7 V7 V7 I7 I7", "I7 IV7 I7 I7 IV7 IV7 I7 I7 V7 IV7 I7 I7,V7",
    "Im7 IVm7 Im7 Im7 IVm7 IVm7 Im7 Im7 bVI7 V7 Im7 V7", "I7 V7 IV7 IV7 I7 V7 I7,IV7 I7,V7",
    "I7 IV7 I7 Vm7,I7 IV7 bVdim7 I7 VI7 IIm7 V7 I7,VI7 IIm7,V7",
)  # fmt: skip
#: Each letter is a phrase: `a` and `c` open, and `b` and `d` close.
SONG_FORMS, LOOP_FORMS = ("ababcdab", "abad", "abcd", "abab"), ("a", "a", "aacc", "aaab", "ab")
_NAME = re.compile(r"(b?)([IV]+)(.*)")


class Chord(NamedTuple):
    #: A pitch class, from C.
    root: int
    quality: str

    def pitches(self, lowest: int) -> list[int]:
        """In root position, with the root in the octave from `lowest`."""
        root = lowest + (self.root - lowest) % 12
        return [root + step for step in QUALITIES[self.quality]]

    def voicing(self, lowest: int) -> list[int]:
        """Inverted to lie within the octave from `lowest`."""
        return sorted(lowest + (pitch - lowest) % 12 for pitch in self.pitches(0))


class Chart(NamedTuple):
    metre: int
    #: One for each beat.
    chords: list[Chord]
    #: A real song's melody.
    tune: list[Note] | None = None

    @property
    def bars(self) -> int:
        return len(self.chords) // self.metre

    def at(self, beat: float) -> Chord:
        return self.chords[min(max(0, int(beat)), len(self.chords) - 1)]


def spelled(changes: str, key: int, metre: int) -> list[Chord]:
    """The chord of each beat."""
    chords = []
    for bar in changes.split():
        halves = [
            Chord((key + DEGREES[degree] - len(flat)) % 12, quality)
            for name in bar.split(",")
            for flat, degree, quality in _NAME.findall(name)
        ]
        chords += [halves[0] if beat < metre / 2 else halves[-1] for beat in range(metre)]
    return chords


def common(rng: random.Random, family: str, metre: int, bars: int) -> Chart:
    """`family` is `blues` or one of `CHANGES`."""
    if family == "blues":
        chorus = rng.choice(BLUES)
    else:
        openings, closings = CHANGES[family]
        phrases = dict(zip("acbd", rng.sample(openings, 2) + rng.sample(closings, 2), strict=True))
        is_looped = family in ("reggae", "vamp", "metal") or (
            family == "pop" and rng.random() < 0.5
        )
        form = rng.choice(LOOP_FORMS if is_looped else SONG_FORMS)
        chorus = " ".join(phrases[letter] for letter in form)
    chords = spelled(chorus, rng.randrange(12), metre)
    return Chart(metre, [chords[beat % len(chords)] for beat in range(bars * metre)])


def _likeliest(profile: np.ndarray, bass: int, before: Chord) -> Chord:
    def fit(chord: Chord) -> float:
        tones = chord.voicing(0)
        leaning = 0.06 * (bass >= 0 and bass % 12 == chord.root) + 0.04 * (chord == before)
        return float(profile[tones].sum() / np.sqrt(len(tones)) + leaning)

    qualities = ("", "m", "7", "m7", "M7")
    return max((Chord(root, quality) for root in range(12) for quality in qualities), key=fit)


def transcribed(score: Score) -> Chart:
    """From whole bars of one length, whose times count beats. A bar of four may have two chords."""
    metre = measures.usual_metre(score.beats)
    span = 2 if metre == 4 else metre
    profiles, basses = measures.harmony(score)
    chords, chord = [], Chord(0, "")
    for beat in range(0, len(profiles), span):
        chord = _likeliest(profiles[beat : beat + span].mean(0), basses[beat], chord)
        chords += [chord] * span
    lead = band.melody(score.instruments)
    if lead is None:
        return Chart(metre, chords)
    tune = [(start, end - start, pitch, loud) for start, end, pitch, loud in lead.notes.tolist()]
    return Chart(metre, chords, tune)
