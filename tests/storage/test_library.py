import os

import pytest

from beatquorum.storage import library
from beatquorum.storage.errors import LibraryError


def make(root, *names):
    for name in names:
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).touch()


def found(root, **options):
    return sorted(os.path.relpath(path, root) for path in library.scan(str(root), **options).files)


def test_only_music_is_found_and_no_folder_twice(tmp_path):
    music = ["...And Justice/1.flac", "SONG.MP3", "real/b.opus", "x.mp3/c.m4a"]
    make(
        tmp_path,
        *music,
        "cover.jpg",
        "a.cue",
        ".DS_Store",
        "._song.mp3",
        "mp3",
        ".Trash-1000/d.mp3",
    )
    os.mkfifo(tmp_path / "pipe.wav")
    for link, target in (
        ("real/loop", ".."),
        ("alias", "real"),
        ("self.mp3", "self.mp3"),
        ("no.mp3", "x"),
    ):
        (tmp_path / link).symlink_to(target)
    assert found(tmp_path) == music


def test_a_link_to_a_folder_elsewhere_is_followed(tmp_path):
    make(tmp_path, "disk/a.mp3", "music/b.mp3")
    (tmp_path / "music" / "more").symlink_to(tmp_path / "disk")
    assert found(tmp_path / "music") == ["b.mp3", "more/a.mp3"]


@pytest.mark.parametrize(
    ("pattern", "left_out"),
    [
        ("podcasts", {"Podcasts/a.mp3", "x/Podcasts/b.mp3"}),
        ("/Podcasts/", {"Podcasts/a.mp3"}),
        ("*.m4b", {"x/book.m4b"}),
        ("x/*", {"x/Podcasts/b.mp3", "x/book.m4b"}),
        ("{root}/x/Podcasts", {"x/Podcasts/b.mp3"}),
        ("Live [1999]", {"Live [1999]/c.mp3"}),
    ],
)
def test_exclude_patterns(tmp_path, pattern, left_out):
    names = {
        "Podcasts/a.mp3",
        "x/Podcasts/b.mp3",
        "x/book.m4b",
        "My Podcasts.mp3",
        "Live [1999]/c.mp3",
    }
    make(tmp_path, *names)
    assert set(found(tmp_path, exclude=[pattern.format(root=tmp_path)])) == names - left_out


def test_libraries_that_overlap_are_one(tmp_path):
    make(tmp_path, "a/b/c.mp3", "ab/d.mp3")
    (tmp_path / "link").symlink_to("a")
    given = [tmp_path / name for name in ("a/b", "link", "a/b/c.mp3", "ab")]
    assert library.locate(given) == [str(tmp_path / "a"), str(tmp_path / "ab")]
    with pytest.raises(LibraryError, match="mounted"):
        library.locate([tmp_path / "none"])
