"""What the public functions share: the options of the analysis, and opening the audio."""

from __future__ import annotations

import inspect
import os
import re
import textwrap
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import wraps
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple, ParamSpec, TypeVar, cast, get_args

from ...storage.errors import AudioError, InputError
from ...storage.paths import local_path, printable
from ...tracker.options import FileArguments, Options
from ...tracker.validation import OptionError, make_options

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

    from ...flows.pipeline import Source, Where

PathLike = str | os.PathLike[str]
_Parameters = ParamSpec("_Parameters")
_Result = TypeVar("_Result")


class Arguments(FileArguments, total=False):
    """Keyword arguments that mean what they do in `analyze`."""

    sample_rate: float | None
    device: str


def spelled_out(
    arguments: Any,
) -> Callable[[Callable[_Parameters, _Result]], Callable[_Parameters, _Result]]:
    """Put each of the declared `arguments` in the place of a function's `**options`.

    They then stand in its signature and its docstring, and any other keyword is a `TypeError`.
    """

    def decorate(function: Callable[_Parameters, _Result]) -> Callable[_Parameters, _Result]:
        *parameters, rest = (signature := inspect.signature(function)).parameters.values()
        documented = []
        for name, hint in arguments.__annotations__.items():
            kind, option = get_args(hint)
            parameters.append(
                rest.replace(name=name, kind=rest.KEYWORD_ONLY, default=None, annotation=kind)
            )
            text = f"{name}: {option.python_help or option.help}"
            documented.append(textwrap.fill(text, 92, subsequent_indent="    "))
        signature = signature.replace(parameters=parameters)

        @wraps(function)
        def checked(*args: _Parameters.args, **kwargs: _Parameters.kwargs) -> _Result:
            if unknown := sorted(kwargs.keys() - signature.parameters.keys()):
                raise TypeError(
                    f"{function.__name__}() got an unexpected keyword argument {unknown[0]!r}"
                )
            return function(*args, **kwargs)

        listing = textwrap.indent("\n".join(documented), "    ")
        own = inspect.getdoc(function) or ""
        checked.__doc__ = re.sub(r"    options: .*", lambda _: listing, own)
        checked.__signature__ = signature  # type: ignore[attr-defined]
        return checked

    return decorate


class Job(NamedTuple):
    """The first arguments of the pipeline's functions."""

    source: Source
    options: Options
    device: Where


def options_of(arguments: Arguments) -> Options:
    rest: dict[str, Any] = {
        k: v for k, v in arguments.items() if k not in ("sample_rate", "device")
    }
    if (member := rest.pop("member", None)) is not None:
        if rest.get("members") is not None:
            raise OptionError("Name one member or a committee of members, not both.")
        rest["members"] = [member]
    if rest.get("weights") is not None:
        rest["weights"] = _read_weights(local_path(rest["weights"], "file of weights"))
    return make_options(**rest)


def _read_weights(path: Path) -> bytes:
    from ...ops.models import files, weights
    from ...storage import text

    content = text.read_bytes(path)
    try:
        weights.load(content)
    except files.WeightsError as error:
        raise InputError(
            f"{printable(path)} is not weights of our network ({error}); name a file from `train`."
        ) from None
    return content


def music_path(audio: PathLike) -> Path:
    return local_path(audio, "music file", AudioError)


@contextmanager
def opened(audio: PathLike | ArrayLike, arguments: Arguments) -> Iterator[Job]:
    """Everything checked and ready for the pipeline. Errors within name the file."""
    options, sample_rate = options_of(arguments), arguments.get("sample_rate")
    path = music_path(audio) if isinstance(audio, str | os.PathLike) else None
    from ...flows.devices import session
    from ...flows.members import asking, checks
    from ...flows.pipeline import Source
    from ...ops import devices, extract

    options = checks.located(options)
    asking.load(options)
    with session.client_for(arguments.get("device") or "auto") as client, devices.one_thread():
        device = client or extract.CPU
        if path is None:
            samples = cast("ArrayLike", audio)
            yield Job(Source(samples=samples, sample_rate=sample_rate), options, device)
            return
        if sample_rate is not None:
            raise OptionError("A file has its own sample rate; pass sample_rate with samples only.")
        with naming(path):
            yield Job(Source(path), options, device)


@contextmanager
def naming(path: PathLike) -> Iterator[None]:
    try:
        yield
    except AudioError as error:
        raise type(error)(f"{printable(path)}: {error}") from error
