import pytest

from beatquorum.storage.errors import InputError
from beatquorum.storage.settings import read_settings

TEXT = (
    'libraries = ["Música"]\nmax-hours = 6\nmembers = '
    '"ellis,ibt"\n[constants]\nellis.tightness = 200\n'
)


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"]
)
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_a_file_means_the_same_however_it_was_saved(tmp_path, encoding, line_end):
    (tmp_path / "s.toml").write_bytes(TEXT.replace("\n", line_end).encode(encoding))
    assert read_settings(tmp_path / "s.toml") == {
        "libraries": [str(tmp_path / "Música")],
        "max_hours": 6.0,
        "members": ["ellis", "ibt"],
        "constants": {"ellis.tightness": 200},
    }


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (TEXT.encode("cp1252"), "Line 1 .* save the file as UTF-8"),
        (b"max_hours = 1,5", "a point in decimals"),
        (b"worker = 2", "did you mean workers"),
        (b'workers = "2"', "whole number"),
        (b"workers = true", "whole number"),
        (b'store = "C:\\temp\\new"', "single quotes"),
        (b'store = ""', "a text in quotes"),
    ],
)
def test_what_is_wrong_or_ambiguous_is_named(tmp_path, content, cause):
    (tmp_path / "s.toml").write_bytes(content)
    with pytest.raises(InputError, match=cause):
        read_settings(tmp_path / "s.toml")
