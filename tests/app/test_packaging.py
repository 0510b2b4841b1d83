"""What pyproject.toml puts into the wheel, and which versions it has pip install."""

import tomllib
from pathlib import Path

import pytest
import yaml
from packaging.requirements import Requirement
from packaging.specifiers import SpecifierSet

ROOT = Path(__file__).parents[2]
PYPROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))
PROJECT, SETTINGS = PYPROJECT["project"], PYPROJECT["tool"]["setuptools"]
REQUIRED = PROJECT["dependencies"] + PROJECT["optional-dependencies"]["tags"]
PINNED = (ROOT / "constraints.txt").read_text("utf-8").splitlines()
LINUX = {"sys_platform": "linux", "platform_release": "6.1.22.1"}
MACOS_13 = {"sys_platform": "darwin", "platform_release": "22.6.0"}
MACOS_14 = {"sys_platform": "darwin", "platform_release": "23.6.0"}
FOLDERS = ("app", "beetsplug", "evaluation", "flows", "ops", "storage", "tracker", "training")
#: It serves only to check the editor's types.
LEFT_OUT = {ROOT / "app" / "editor" / "types.d.ts"}


def folder_of(package):
    top, *rest = package.split(".")
    return ROOT.joinpath(SETTINGS["package-dir"][top], *rest)


def test_the_wheel_takes_every_file_of_the_product():
    packages = [folder_of(package) for package in SETTINGS["packages"]]
    patterns = ["*.py", *SETTINGS["package-data"]["*"]]
    taken = {file for folder in packages for pattern in patterns for file in folder.glob(pattern)}
    present = {
        file
        for folder in FOLDERS
        for file in (ROOT / folder).rglob("[!.]*.*")
        if file.is_file() and file.parent.name != "__pycache__"
    }
    assert [folder for folder in packages if not folder.is_dir()] == []
    assert present - taken == LEFT_OUT


def allowed(lines, system):
    """The versions of each package that those requirements allow on that system."""
    versions = {}
    for wanted in (Requirement(line) for line in lines if not line.startswith("#")):
        if wanted.marker is None or wanted.marker.evaluate(system):
            versions[wanted.name] = versions.get(wanted.name, SpecifierSet()) & wanted.specifier
    return versions


def test_every_dependency_has_both_bounds_and_its_pin_lies_between_them():
    pins = allowed(PINNED, LINUX)
    for name, versions in allowed(REQUIRED, LINUX).items():
        assert {bound.operator for bound in versions} == {">=", "<"}, name
        [pin] = pins[name]
        assert pin.version in versions, name


@pytest.mark.parametrize("lines", [REQUIRED, REQUIRED + PINNED], ids=["plain", "pinned"])
def test_macos_13_alone_is_kept_to_the_last_releases_with_wheels_for_it(lines):
    versions = allowed(lines, MACOS_13)
    for name, last in {"av": "15.1.0", "torch": "2.11.0", "torchaudio": "2.11.0"}.items():
        assert last in versions[name]
    # Of the three, only PyAV publishes its source, which pip would prefer to an older wheel.
    assert "16.0.0" not in versions["av"]
    assert allowed(lines, MACOS_14) == allowed(lines, LINUX)


def test_every_python_that_we_name_is_installed_each_week():
    workflow = yaml.safe_load((ROOT / ".github" / "workflows" / "installs.yml").read_bytes())
    named = [line.split()[-1] for line in PROJECT["classifiers"] if "Python :: 3." in line]
    assert workflow["jobs"]["wheel"]["strategy"]["matrix"]["python"] == named
    assert PROJECT["requires-python"] == f">={named[0]}"
