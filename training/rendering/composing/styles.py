"""Styles of popular music, as patterns that loop.

A pattern is one bar in sixteenths: `x` is always played, `o` often, and `,` seldom.
"""

import random
from typing import NamedTuple

#: General MIDI programs.
BASSES, SYNTH_BASSES = (32, 33, 34, 35, 36), (38, 39, 87, 81)
GUITARS, LOUD_GUITARS = (24, 25, 26, 27, 28, 105), (29, 30, 30, 27)
KEYS, SYNTHS = (0, 1, 4, 5, 7, 16, 17, 18), (80, 81, 62, 63, 90, 50, 84, 45)
PADS = (48, 49, 50, 52, 88, 89, 91, 95, 19)
LEADS = (53, 54, 52, 85, 65, 66, 56, 40, 73, 22, 29, 30, 80, 81, 0, 26, 71, 11)
BACKBEAT, FLOOR = "....x.......x...", "x...x...x...x..."
EIGHTHS, OFFBEATS, SIXTEENTHS = "x.x.x.x.x.x.x.x.", "..x...x...x...x.", "xoxoxoxoxoxoxoxo"
SYNCOPATED, HELD, REST = "x,,o,,o,o,o,,,o,", "x.......o.......", "." * 16
REGGAE_BASSES, SKANKS = (33, 33, 35, 39), (27, 27, 28, 0, 16, 17)
RIDDIMS, SKANK = "xo,ox.,,o,oox,,. ,,xoo,o,x,o,,,..", f"{OFFBEATS} ..xo..xo..xo..xo"
#: Bars of other lengths are made of those of four: each is a choice of their beats.
OTHER_BARS = (
    "012", "013", "01203", "01223", "02123", "01233", "01023", "02103", "012323", "012301",
    "022133", "0123012", "0120123", "0101023", "0123233",
)  # fmt: skip


class Style(NamedTuple):
    """Each pattern is one of the alternatives between spaces."""

    bpm: tuple[int, int]
    kick: str
    snare: str
    hat: str
    bass: str
    chords: str
    basses: tuple[int, ...]
    programs: tuple[int, ...]
    #: The odds of a swing, and the note (in beats) whose second half it delays.
    swing: tuple[float, float] = (0.0, 1.0)
    #: Which of `charts.CHANGES` it plays.
    changes: str = "pop"

    @property
    def metre(self) -> int:
        return len(self.kick.split()[0]) // 4


STYLES = {
    "rock": Style(
        (72, 178), "x.,,..o,x.o,..,. x.....x.o.x..... " + FLOOR, BACKBEAT, f"{EIGHTHS} {FLOOR}",
        f"{EIGHTHS} {SYNCOPATED}", f"{EIGHTHS} {SYNCOPATED} {HELD}",
        BASSES, LOUD_GUITARS + GUITARS, (0.15, 1.0),
    ),
    "metal": Style(
        (85, 195), f"{SIXTEENTHS} x.xox.xox.xox.xo x.o...o.x.x...,.",
        f"{BACKBEAT} ....x..,....x.,.",
        f"{EIGHTHS} {FLOOR}", f"{EIGHTHS} {SIXTEENTHS}", f"x.xxx.xxx.xxx.xx {SYNCOPATED} {EIGHTHS}",
        BASSES, (30, 29), changes="metal",
    ),
    "punk": Style(
        (168, 228), "x.....o.x.o..... x.......x....... x.......x.x.....", BACKBEAT,
        f"{EIGHTHS} {FLOOR}", f"{EIGHTHS} {SYNCOPATED} x.......x.o.....",
        f"{EIGHTHS} {SYNCOPATED} {HELD}", BASSES + SYNTH_BASSES, LOUD_GUITARS + SYNTHS,
    ),
    "disco": Style(
        (102, 138), FLOOR, BACKBEAT, f"{OFFBEATS} {SIXTEENTHS} {EIGHTHS}",
        f"{EIGHTHS} {OFFBEATS} {SYNCOPATED} x.xxx.xxx.xxx.xx",
        f"{OFFBEATS} {SIXTEENTHS} {SYNCOPATED}",
        BASSES + SYNTH_BASSES, GUITARS + KEYS + (48, 61),
    ),
    "house": Style(
        (116, 150), FLOOR, f"{BACKBEAT} ....o..,....o,.,", f"{OFFBEATS} ,,x,,,x,,,x,,,x,",
        f"{OFFBEATS} .xxx.xxx.xxx.xxx x..x..x..x..x.o.",
        f"{OFFBEATS} x..x..x..x..x.o. {SIXTEENTHS}",
        SYNTH_BASSES, SYNTHS, (0.2, 0.5),
    ),
    "trance": Style(
        (112, 180), FLOOR, f"{REST} {REST} {BACKBEAT}", OFFBEATS, OFFBEATS, OFFBEATS,
        SYNTH_BASSES, SYNTHS + KEYS,
    ),
    "breaks": Style(
        (125, 186), "x.o.......x,.... x.....o...x.....", "....x..o.o..x..,", EIGHTHS,
        f"{HELD} {SYNCOPATED}", f"{HELD} {SYNCOPATED}", SYNTH_BASSES, SYNTHS + PADS,
    ),
    "hiphop": Style(
        (80, 105), "x.,,..,o,ox,.,,, x..o..o.o.o,..,,", BACKBEAT, f"{EIGHTHS} {SIXTEENTHS}",
        f"{SYNCOPATED} {HELD}", f"{SYNCOPATED} {HELD} {FLOOR}",
        BASSES + SYNTH_BASSES, KEYS + GUITARS + SYNTHS, (0.5, 0.5), "vamp",
    ),
    "trap": Style(
        (62, 84), "x..,..o,..o,.,,.", BACKBEAT, f"xxxxxxxxxxxxxxxx {SIXTEENTHS}",
        "x..,..o,..o,.,,.", f"{HELD} {EIGHTHS}", SYNTH_BASSES, SYNTHS + KEYS + PADS, changes="vamp",
    ),
    "dembow": Style(
        (86, 110), FLOOR, "...x..x....x..x.", EIGHTHS, f"x..x..x.x..x..x. {HELD}",
        f"x..x..x.x..x..x. {OFFBEATS}", SYNTH_BASSES, SYNTHS + GUITARS,
    ),
    # Slow reggae is counted with the skank on 2 and 4, and fast reggae with it between the beats.
    "one drop": Style(
        (122, 160), "........x.......", "........x.....,.", f"{EIGHTHS} x.o.x.o.x.o.x.o.",
        "o.o.o.o.x.,.o.,. x...o.o.x.o.,... ....x.o.x.o.o...", f"{BACKBEAT} ....x.o.....x.o.",
        REGGAE_BASSES, SKANKS, (0.55, 1.0), "reggae",
    ),
    "fast one drop": Style(
        (78, 100), BACKBEAT, "....x..,....x.,,", f"{EIGHTHS} {SIXTEENTHS}", RIDDIMS, SKANK,
        REGGAE_BASSES, SKANKS, (0.55, 0.5), "reggae",
    ),
    "rockers": Style(
        (76, 102), f"{FLOOR} x.......x.,.....", BACKBEAT, f"{EIGHTHS} {SIXTEENTHS}", RIDDIMS, SKANK,
        REGGAE_BASSES, SKANKS, (0.45, 0.5), "reggae",
    ),
    "steppers": Style(
        (120, 156), FLOOR, "........x.....,. ......,.x..,..,.", f"{EIGHTHS} {OFFBEATS}",
        "x.o.o.o.x.,.o.,. x...x.o.o...o.o.", f"{BACKBEAT} ....x.o.....x.o.",
        REGGAE_BASSES, SKANKS, (0.3, 1.0), "reggae",
    ),
    "country": Style(
        (72, 176), "x.......x....... x.....o.x.......", f"{BACKBEAT} o.o.x.o.o.o.x.o.",
        f"{EIGHTHS} {FLOOR}", "x.......x...,...", f"x...x.o.x...x.o. {BACKBEAT} x.x.x.xox.x.x.xo",
        BASSES, (*GUITARS, 0), (0.35, 1.0), "country",
    ),
    "two-step": Style(
        (100, 145), FLOOR, OFFBEATS, SIXTEENTHS, FLOOR, f"{OFFBEATS} o.xoo.xoo.xoo.xo",
        (32, 32, 33), (25, 25, 105), changes="country",
    ),
    "funk": Style(
        (86, 122), "x.,o..o,,,o,.,,.", "....x..o.o,.x..,", f"{SIXTEENTHS} {EIGHTHS}",
        SYNCOPATED, f"{SYNCOPATED} ,ooo,ooo,ooo,ooo",
        BASSES, (27, 28, 7, 4, 61), (0.3, 0.5), "vamp",
    ),
    "ballad": Style(
        (56, 92), "x.....o,x..,....", BACKBEAT, f"{EIGHTHS} {SIXTEENTHS}", HELD,
        f"{FLOOR} {EIGHTHS} {SIXTEENTHS}", BASSES, KEYS + GUITARS,
    ),
    "waltz": Style(
        (84, 190), "x.........,.", "....x...x... ........x...", "x.o.x.o.x.o.", "x.......,...",
        "....x.o.x... x.x.x.x.x.x.", BASSES, GUITARS + KEYS, (0.3, 1.0),
    ),
}  # fmt: skip


def in_other_bars(rng: random.Random) -> Style:
    """A style of four beats, in bars of 3, 5, 6 or 7."""
    style = STYLES[rng.choice(("rock", "rock", "metal", "breaks", "funk", "country", "one drop"))]
    beats = [int(beat) for beat in rng.choice(OTHER_BARS)]

    def regrouped(patterns: str) -> str:
        return " ".join("".join(p[4 * b : 4 * b + 4] for b in beats) for p in patterns.split())

    voices = style.kick, style.snare, style.hat, style.bass, style.chords
    kick, snare, hat, bass, chords = map(regrouped, voices)
    return style._replace(kick=kick, snare=snare, hat=hat, bass=bass, chords=chords)
