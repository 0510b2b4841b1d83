"""All that is public, line by line. `python -m tests.app.contract` lists what is new."""

import dataclasses
import inspect
from pathlib import Path

import typer

import beatquorum
from beatquorum.app.api.arguments import Arguments
from beatquorum.app.cli import app
from beatquorum.app.cli.library import OPTION_KINDS
from beatquorum.flows.request import Request
from beatquorum.storage.settings import KINDS
from beatquorum.storage.store.schema import SCHEMAS
from beatquorum.tracker.members import BEAT_THIS, REGISTRY

LISTED = Path(__file__).with_name("contract.txt")


def arguments(name, function):
    """An argument that may be given by position has its place."""
    yield name
    own = [p for p in inspect.signature(function).parameters.values() if p.name != "self"]
    for place, parameter in enumerate(own):
        if parameter.name == "arguments":
            yield from (f"{name}({key}=)" for key in Arguments.__annotations__)
            continue
        default = "" if parameter.default is parameter.empty else f"={parameter.default!r}"
        by_position = parameter.kind not in (parameter.KEYWORD_ONLY, parameter.VAR_KEYWORD)
        yield f"{name}({f'{place}: ' * by_position}{parameter.name}{default})"


def attributes(name, kind):
    yield name
    yield from (f"{name} is {base.__name__}" for base in kind.__mro__[1:] if base is not object)
    if issubclass(kind, Exception):
        return
    if dataclasses.is_dataclass(kind):
        yield from (f"{name}.{field.name}" for field in dataclasses.fields(kind))
    if kind in (beatquorum.LiveTracker, beatquorum.Activations, beatquorum.PeriodOpinion):
        yield from arguments(name, kind)
    for own, value in vars(kind).items():
        if not own.startswith("_"):
            is_method = inspect.isfunction(value)
            yield from arguments(f"{name}.{own}", value) if is_method else [f"{name}.{own}"]


def flags(name, command):
    yield name
    for parameter in command.params:
        spellings = [*parameter.opts, *parameter.secondary_opts]
        yield from (f"{name} {s if s.startswith('-') else s.upper()}" for s in spellings)
    for own, inner in getattr(command, "commands", {}).items():
        yield from flags(f"{name} {own}", inner)


def current():
    lines = list(flags("beatquorum", typer.main.get_command(app)))
    for name in beatquorum.__all__:
        value = getattr(beatquorum, name)
        lines += (attributes if inspect.isclass(value) else arguments)(name, value)
    lines += [
        f"column {t}.{field.name} {field.type}" for t, own in SCHEMAS.items() for field in own
    ]
    lines += [f"request {field.name}" for field in dataclasses.fields(Request)]
    lines += [f"setting {key}" for key in KINDS | OPTION_KINDS]
    return {*lines, *(f"member {name}" for name in (*REGISTRY, BEAT_THIS))}


def listed():
    return set(LISTED.read_text().splitlines())


if __name__ == "__main__":
    LISTED.write_text("".join(f"{line}\n" for line in sorted(listed() | current())))
