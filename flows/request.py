"""What a run is asked to do."""

import hashlib
from dataclasses import asdict, dataclass, field, replace
from typing import Any, TypeVar

from ..storage.paths import printable
from ..storage.store import model
from ..storage.store.folder import StoreFolder
from ..tracker.options import LibraryArguments, Options, declared
from ..tracker.validation import OptionError, make_options
from .members import checks

#: Raise this when a change to the code changes results. Every stored result is then stale.
ALGORITHM_VERSION = 5

#: The options of the analysis that may hold paths.
PATH_OPTIONS = ("member_folders", "beat_this_checkpoint")

_Class = TypeVar("_Class", bound=type)


def _with_analysis_options(request: _Class) -> _Class:
    """Give the class a field for each of `LibraryArguments`, of a type that JSON can hold."""
    types: dict[type, Any] = {list: list[str], dict: dict[str, Any]}
    for name, option in declared(LibraryArguments).items():
        request.__annotations__[name] = types.get(option.kind, option.kind) | None
        setattr(request, name, None)
    return request


@dataclass(frozen=True, kw_only=True)
@_with_analysis_options
class Request:
    """Plain values, so that Prefect can keep them. `beatquorum.run` documents each."""

    libraries: list[str]
    store: str
    workers: int | None = None
    device: str = "auto"
    exclude: list[str] = field(default_factory=list)
    force: bool = False
    retry_failed: bool = False
    prune: bool = False
    max_hours: float | None = None
    max_failed: float | None = None
    timeout_s: float = 120.0
    cluster: str | None = None
    #: The `[[deliver]]` tables: each has the arguments of `export`, `tag` or `backup`.
    deliver: list[dict[str, Any]] = field(default_factory=list)

    def options(self) -> Options:
        """The options of the analysis. It raises `OptionError` for any value that is unusable."""
        for name in ("workers", "max_hours", "timeout_s"):
            if (value := getattr(self, name)) is not None and not 0 < value < float("inf"):
                raise OptionError(f"{name} must be more than 0, not {value}.")
        if not 0 <= (self.max_failed or 0) <= 1:
            raise OptionError(f"max_failed must be a share from 0 to 1, not {self.max_failed}.")
        chosen = {name: getattr(self, name) for name in declared(LibraryArguments)}
        if chosen["member_timeout_s"] is None:
            chosen["member_timeout_s"] = self.timeout_s
        options = make_options(**chosen, weights=model.weights(StoreFolder(self.store)))
        return checks.located(options, for_a_store=True)

    def as_text(self) -> "Request":
        """With every path in valid Unicode, for Prefect's record of a run."""
        return replace(
            self,
            libraries=[printable(path) for path in self.libraries],
            store=printable(self.store),
            exclude=[printable(pattern) for pattern in self.exclude],
            **{name: _as_text(getattr(self, name)) for name in PATH_OPTIONS},
            deliver=[{key: _as_text(value) for key, value in one.items()} for one in self.deliver],
        )


def _as_text(value: Any) -> Any:
    if isinstance(value, list):
        return list(map(_as_text, value))
    return printable(value) if isinstance(value, str) else value


def fingerprint_of(options: Options) -> str:
    """A short hash of all that a result depends on, apart from the audio. See `tracks.recipe`."""
    own = [(member.name, member.target, member.version) for member in options.own_members]
    values = asdict(options) | {"own_members": own}
    chosen = sorted((name, value) for name, value in values.items() if value)
    return hashlib.sha256(repr((ALGORITHM_VERSION, chosen)).encode()).hexdigest()[:12]
