"""Who sits on a committee, from the names that a user gave. Nothing of the user's is imported."""

import sys
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from typing import Any

from ..options import Members, OptionError, OwnMember
from . import BEAT_THIS, DEFAULT_COMMITTEE, REGISTRY

ENTRY_POINTS = "beatquorum.members"
DEFAULT = "default"
#: The tables use these words where a member's name may stand.
RESERVED = (*REGISTRY, BEAT_THIS, DEFAULT, "consensus", "maxma", "selected", "corrected")


def committee(members: Members | None) -> tuple[tuple[str, ...], tuple[OwnMember, ...]]:
    """The built-in members in their order, and the others by name, however they were listed."""
    built_in: set[str] = set()
    others: dict[str, OwnMember] = {}
    for entry in _entries(DEFAULT if members is None else members):
        if isinstance(entry, str) and entry.lower() in (DEFAULT, *REGISTRY):
            built_in.update(DEFAULT_COMMITTEE if entry.lower() == DEFAULT else [entry.lower()])
            continue
        member = _own_member(entry)
        if others.setdefault(member.name, member) != member:
            raise OptionError(
                f"Two members are called {member.name!r}, and `candidates` has one row for each "
                "name; give one of the functions another."
            )
    if not built_in and not others:
        raise OptionError(f"No member was named; {_choices()}")
    in_order = tuple(name for name in REGISTRY if name in built_in)
    return in_order, tuple(others[name] for name in sorted(others))


def as_texts(members: Members) -> list[str]:
    """For a run, whose workers and whose record can take a function only by its import path."""
    return [entry if isinstance(entry, str) else _import_path(entry) for entry in _entries(members)]


def _entries(members: Any) -> Iterator[str | Callable[..., Any]]:
    is_one = isinstance(members, str) or callable(members) or not isinstance(members, Iterable)
    for entry in [members] if is_one else members:
        if isinstance(entry, str):
            yield from filter(None, map(str.strip, entry.split(",")))
        elif callable(entry):
            yield entry
        else:
            raise OptionError(f"A member is a name or a function, and {entry!r} is neither.")


def _own_member(entry: str | Callable[..., Any]) -> OwnMember:
    if not isinstance(entry, str):
        member = OwnMember(_name_of(entry), function=entry)
    elif entry.lower() == BEAT_THIS:
        return OwnMember(BEAT_THIS)
    else:
        member = _by_import_path(entry) if ":" in entry else _by_entry_point(entry)
    if member.name.lower() in RESERVED:
        raise OptionError(
            f"A member of your own can't be called {member.name!r}, which is a name of "
            "beatquorum's; give it another."
        )
    return member


def _name_of(function: Callable[..., Any]) -> str:
    if name := getattr(function, "__name__", None):
        return str(name)
    return _name_of(function.func) if isinstance(function, partial) else type(function).__name__


def _by_import_path(path: str) -> OwnMember:
    module, _, function = path.partition(":")
    if not all(word.isidentifier() for word in f"{module}.{function}".split(".")):
        raise OptionError(
            f"{path!r} is not an import path; write a member as module:function, with no folder "
            "and no .py."
        )
    return OwnMember(function.rpartition(".")[2], target=path)


def _by_entry_point(name: str) -> OwnMember:
    offered = [point for point in _entry_points() if point.name.lower() == name.lower()]
    if not offered:
        raise OptionError(f"There is no member {name!r}; {_choices()}")
    point, *rivals = offered
    if rivals:
        raise OptionError(
            f"Both {point.dist.name} and {rivals[0].dist.name} offer a member {name!r}; name the "
            f"one that you mean by its import path, such as {point.value}."
        )
    target = f"{point.module}:{point.attr or ''}"
    return OwnMember(point.name, target=target, distribution=point.dist.name)


def _entry_points() -> list[Any]:
    from importlib.metadata import entry_points  # It would slow down every `--help`.

    return list(entry_points(group=ENTRY_POINTS))


def _choices() -> str:
    names = [DEFAULT, *REGISTRY, BEAT_THIS, *sorted({point.name for point in _entry_points()})]
    return f"choose from {', '.join(names)}, or name your own as module:function."


def _import_path(function: Callable[..., Any]) -> str:
    module, name = getattr(function, "__module__", ""), getattr(function, "__qualname__", "")
    reached: Any = sys.modules.get(module)
    for part in name.split("."):
        reached = getattr(reached, part, None)
    if module == "__main__" or reached is not function:
        raise OptionError(
            f"A run's workers can't import the member {_name_of(function)}; define it at the top "
            "of a module other than your script, and name it as module:function."
        )
    return f"{module}:{name}"
