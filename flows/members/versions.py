"""Where a member's code lies and which version it has, told without importing it.

The version covers that of the distribution that installed it, if any, and the source of its module
and of the packages above that. A model may take seconds to import, and most nights need none.
"""

import ast
import hashlib
import os
import re
import sys
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import lru_cache
from importlib import metadata, util
from importlib.machinery import ModuleSpec, PathFinder
from pathlib import Path

from ...storage.paths import printable
from ...tracker.options import OptionError, OwnMember

#: How the makers of Beat This! name their checkpoints: `final0`, `small2`, `single_final1`.
_THEIR_NAME = re.compile(r"(final|small|fold|hung|single_[a-z]+)\d")


def located(member: OwnMember) -> tuple[OwnMember, tuple[str, ...]]:
    """With its `search_path` and `version`; and the modules that compute their `__version__`."""
    path = [os.path.abspath(entry) for entry in sys.path]  # noqa: PTH100
    if member.checkpoint:
        return _beat_this(replace(member, search_path=tuple(path))), ()
    module = member.target.partition(":")[0]
    PathFinder.invalidate_caches()
    if not member.distribution:
        folders = [*member.folders, str(Path.cwd())]
        top = module.partition(".")[0]
        # Only one that has the module, so that no other file there can stand in for a library.
        path = [folder for folder in folders if PathFinder.find_spec(top, [folder])][:1] + path
    specs = dict(_specs(module, path, member))
    release = _release(member, next(iter(specs.values())))
    sources = {name: _source(spec) for name, spec in specs.items()}
    digest = hashlib.sha256(b"\0".join(sources.values())).hexdigest()[:12]
    # An installed package that computes its version only reads that of its distribution.
    computed = [name for name in ([module] if release else specs) if _computes(sources[name])]
    version = f"{release} {digest}".strip()
    return replace(member, search_path=tuple(path), version=version), tuple(computed)


def _specs(module: str, path: Sequence[str], member: OwnMember) -> Iterator[tuple[str, ModuleSpec]]:
    """Of each package above the module, and of the module."""
    parts = module.split(".")
    for depth, part in enumerate(parts, start=1):
        name, spec = ".".join(parts[:depth]), PathFinder.find_spec(part, path)
        if depth == 1 and not (spec and spec.has_location):
            with suppress(ValueError):  # An editable install may have a finder of its own.
                spec = util.find_spec(part) or spec
        if spec is None or part == "__main__":
            raise OptionError(
                f"The member {member.target} can't be imported, as there is no module {name!r}; "
                "install it, or name its folder with --member-folders."
            )
        yield name, spec
        path = list(spec.submodule_search_locations or ())


def _source(spec: ModuleSpec) -> bytes:
    """The same on every system: with plain line ends, and nothing for a compiled module."""
    if spec.origin and spec.origin.endswith(".py") and hasattr(spec.loader, "get_data"):
        with suppress(OSError):  # Importing it will say why.
            source: bytes = spec.loader.get_data(spec.origin)  # type: ignore[union-attr]
            return source.replace(b"\r\n", b"\n")
    return b""


def _release(member: OwnMember, top: ModuleSpec) -> str:
    """The version of the distribution that offers the member or installed its package, if any."""
    if member.distribution:
        try:
            return metadata.version(member.distribution)
        except metadata.PackageNotFoundError:
            raise OptionError(
                f"The member {member.name} comes with {member.distribution}; install that."
            ) from None
    places = list(top.submodule_search_locations or ()) or [top.origin or ""]
    entry, beside = Path(places[0]).name, str(Path(places[0]).parent)
    owners = [one for one in metadata.distributions(path=[beside]) if _owns(one, top.name, entry)]
    return "+".join(sorted(owner.version for owner in owners))


def _owns(distribution: metadata.Distribution, package: str, entry: str) -> bool:
    """`entry` is the package's folder or the module's file. Parsing every `RECORD` is slow."""
    if record := distribution.read_text("RECORD"):
        return any(f"\n{entry}{after}" in f"\n{record}" for after in "/,")
    listed = (distribution.read_text("top_level.txt") or "").split()
    return package in listed or (distribution.name or "").replace("-", "_") == package


def _computes(source: bytes) -> bool:
    """Whether it has a `__version__` that its text does not spell out."""
    if b"__version__" not in source:
        return False
    try:
        nodes = list(ast.walk(ast.parse(source)))
    except (SyntaxError, ValueError):
        return False
    for node in nodes:
        if isinstance(node, ast.alias) and (node.asname or node.name) == "__version__":
            return True
        if isinstance(node, ast.Assign | ast.AnnAssign):
            targets = node.targets if isinstance(node, ast.Assign) else [node.target]
            is_version = any(getattr(target, "id", "") == "__version__" for target in targets)
            if is_version and not isinstance(node.value, ast.Constant):
                return True
    return False


def _beat_this(member: OwnMember) -> OwnMember:
    """Its version is that of their package, and the checkpoint's name or content."""
    assert member.checkpoint
    try:
        release = metadata.version("beat-this")
    except metadata.PackageNotFoundError:
        raise OptionError(
            "The member beat-this needs its makers' package; install beatquorum with its "
            "`beat-this` extra."
        ) from None
    file = Path(os.path.expanduser(member.checkpoint)).absolute()  # noqa: PTH111
    if _THEIR_NAME.fullmatch(member.checkpoint) and not file.exists():
        return replace(member, version=f"{release} {member.checkpoint}")
    # Their loader would take a missing file's name for that of one to download.
    try:
        status = file.stat()
        digest = _digest(file, status.st_size, status.st_mtime_ns, status.st_ctime_ns)
    except OSError as error:
        raise OptionError(
            f"The checkpoint {printable(file)} can't be read ({error.strerror}); name a file of "
            "Beat This!, or one of its makers' checkpoints, such as final0 or small0."
        ) from error
    return replace(member, checkpoint=str(file), version=f"{release} {digest}")


@lru_cache(maxsize=4)
def _digest(file: Path, *stamp: int) -> str:
    with file.open("rb") as content:
        return hashlib.file_digest(content, "sha256").hexdigest()[:12]
