"""`make accuracy` holds the weights to the figures of docs/accuracy.md."""

from bench import accuracy

PAGE = """Some text.

| Music | System | F | Downbeat F |
|---|---|---|---|
| Test clips | **beatquorum** | 92.0 | 84.0 |
| Test clips | madmom | 88.5 | |

| Other | Table |
|---|---|
| Test clips | **beatquorum** |
"""


def test_a_figure_that_falls_is_named_and_a_peers_is_not():
    ours, theirs = {"F": 92.64, "Downbeat F": 83.1}, {"F": 70.0}
    page, falls = accuracy.updated(
        PAGE, {("Test clips", accuracy.OURS): ours, ("Test clips", "madmom"): theirs}
    )
    assert falls == ["Test clips: Downbeat F fell from 84.0 to 83.1."]
    assert page == PAGE.replace("92.0 | 84.0", "92.6 | 83.1").replace("88.5", "70.0")


def test_music_that_the_page_lacks_cannot_pass():
    assert accuracy.updated(PAGE, {("Test songs", accuracy.OURS): {"F": 1.0}})[1] == [
        "accuracy.md has no row for Test songs and **beatquorum**."
    ]
