"""Whose fault a failure is. No file is blamed for what a known good file shares with it."""

from collections.abc import Iterable
from dataclasses import replace

from ...storage.errors import InstallError
from ...tracker.validation import without_own_members
from . import known
from .link import Worker, WorkerLostError
from .protocol import Batch, Outcome


class BrokenError(InstallError):
    """The bare `cause` is for `doctor`, which has sentences of its own."""

    def __init__(self, sentence: str, cause: str = "") -> None:
        super().__init__(sentence)
        self.cause = cause


def _broken(what: str, cause: str, batch: Batch) -> BrokenError:
    if batch.options.overrides or batch.options.weights:
        culprits = "The install, the machine, a --set value or the store's weights are"
    else:
        culprits = "The install or the machine is"
    cause = _clause(cause)
    sentence = f"{culprits} at fault, not the music: {what} ({cause}); run `beatquorum doctor`."
    return BrokenError(sentence, cause)


def short_of_memory(cause: str) -> BrokenError:
    sentence = (
        f"The machine seems to be short of memory, as {cause}; give it or its container more, or "
        "stop what else uses it (`beatquorum doctor` shows how much is free)."
    )
    return BrokenError(sentence, cause)


def of_start(lost: WorkerLostError, batch: Batch) -> BrokenError:
    if lost.fault == "machine":
        return short_of_memory(f"even a lone worker {lost} at its start")
    return _broken("no worker can start", f"it {lost}", batch)


def of_known_file(lost: WorkerLostError, codec: str, batch: Batch) -> BrokenError:
    if lost.fault == "machine":
        return short_of_memory(f"even a lone worker {lost} on ten seconds of known good music")
    return _broken(f"a known good {codec} file fails too", f"the worker {lost}", batch)


def of_file(lost: WorkerLostError, path: str) -> Outcome:
    """For a file that kept losing its worker, although a known good file did not."""
    fault = lost.fault
    if fault == "machine":
        text = f"Even a lone worker {lost} on it; the machine may have too little memory."
    elif fault == "access":
        text = f"It could not be read: the worker {lost}; check that the drive answers."
    elif fault == "file" and lost.path == path:
        text = f"The worker {lost} on this file."
    else:
        fault, cause = "program", _clause(f"the worker {lost}")
        text = f"beatquorum failed on it ({cause}), by no fault of the file."
    return Outcome(path, error=text, fault=fault, has_lost_worker=True)


def is_flawed(outcome: Outcome, batch: Batch) -> bool:
    """It failed, or a built-in member did. A user's own says nothing of the install."""
    return bool(outcome.fault or outcome.member_errors.keys() - batch.options.own_names)


def known_batch(batch: Batch, codecs: Iterable[str]) -> Batch:
    """The same work on the known files. A device's faults never reach an outcome, so with none;
    and without users' members, for which no file is ever blamed."""
    paths = tuple(str(known.FILES[codec]) for codec in codecs)
    options = without_own_members(batch.options) if batch.options.own_members else batch.options
    return replace(batch, paths=paths, options=options, addresses=(), external={})


def check_install(worker: Worker, batch: Batch, flawed: list[Outcome]) -> None:
    """Raise `InstallError` if known good files fail as these did.

    They go through the same worker, and afterwards. So a pass holds for exactly these failures,
    whenever the install may break, and whichever workers have loaded the broken code.
    """
    codecs = sorted({outcome.codec or known.codec_by_name(outcome.path) for outcome in flawed})
    failed_members = {name for outcome in flawed for name in outcome.member_errors}
    controls: list[Outcome] = []
    worker.process(known_batch(batch, codecs), controls.append)
    for codec, control in zip(codecs, controls, strict=True):
        if control.error:
            cause = control.cause or control.error
            raise _broken(f"a known good {codec} file fails too", cause, batch)
        for name, error in control.member_errors.items():
            if name in failed_members:
                what = "a member fails even on a known good file"
                raise _broken(what, f"{name} raised {error}", batch)


def _clause(text: str) -> str:
    """An error's text, to stand within a sentence. Some go on for pages."""
    return text.strip().partition("\n")[0][:300].rstrip(". ")
