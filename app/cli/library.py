"""The commands that work on a library: `run`, `schedule`, `relocate`, `forget` and `demo`."""

import os
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ...tracker.options import LibraryArguments, declared
from . import flags
from .analysis_flags import LIBRARY_OPTIONS, with_options
from .flags import Format
from .messages import progress_shown, say, say_what_is_next, store_flag
from .results import print_grids, rank

if TYPE_CHECKING:
    from ...flows.service.schedule import Served
    from ...flows.summary import Summary

#: The exit status of a command that was interrupted, by the shell's convention.
INTERRUPTED = 130
SCHEDULE_SETTINGS = ("cron", "timezone", "port")
OPTION_KINDS = {name: option.kind for name, option in declared(LibraryArguments).items()}

Libraries = Annotated[
    list[str] | None, typer.Argument(metavar="LIBRARY...", help="Folders of music, or files.")
]
Config = Annotated[
    Path | None,
    typer.Option(
        "--config",
        metavar="FILE",
        help="A TOML file of settings, which may name exports, tags and backups to keep current. "
        "Flags win over it.",
    ),
]
Workers = Annotated[
    int | None,
    typer.Option(
        "--workers",
        min=1,
        metavar="N",
        help="Cores to use.  [default: all, as far as the memory allows]",
    ),
]
Exclude = Annotated[
    list[str] | None,
    typer.Option(
        "--exclude",
        metavar="PATTERN",
        help="Leave out files and folders, such as Podcasts or '*.m4b'. May be repeated.",
    ),
]
MaxHours = Annotated[
    float | None,
    typer.Option(
        "--max-hours", metavar="H", help="Stop after so many hours; the next run does the rest."
    ),
]
MaxFailed = Annotated[
    float | None,
    typer.Option(
        "--max-failed",
        metavar="SHARE",
        help="Fail the run if more than this share, from 0 to 1, of the files that it tried have "
        "failed. What was done is saved.",
    ),
]
Timeout = Annotated[
    float | None,
    typer.Option(
        "--timeout",
        metavar="SECONDS",
        help="Give up on a file that seems to hang. It is allowed this long for every ten minutes "
        "of its audio.  [default: 120]",
    ),
]
Cluster = Annotated[
    str | None,
    typer.Option(
        "--cluster",
        metavar="ADDRESS",
        help="Analyse on other machines: the workers of this Dask scheduler.",
    ),
]
RetryFailed = Annotated[
    bool,
    typer.Option(
        "--retry-failed", help="Try again the files that failed, or on which a member did."
    ),
]


@with_options(*LIBRARY_OPTIONS)
def run(
    options: dict[str, Any],
    libraries: Libraries = None,
    store: flags.StoreFlag = None,
    config: Config = None,
    workers: Workers = None,
    exclude: Exclude = None,
    max_hours: MaxHours = None,
    max_failed: MaxFailed = None,
    timeout_s: Timeout = None,
    cluster: Cluster = None,
    retry_failed: RetryFailed = False,
    force: Annotated[bool, typer.Option("--force", help="Analyse every file again.")] = False,
    prune: Annotated[
        bool,
        typer.Option(
            "--prune",
            help="Remove the tracks of missing files, even if it looks as if "
            "a drive is not mounted.",
        ),
    ] = False,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Only say what would happen.")] = False,
    strict: Annotated[
        bool,
        typer.Option(
            "--strict", help="Exit with status 1 if a file, an export or a tag has failed."
        ),
    ] = False,
    how: Annotated[
        Format, typer.Option("--format", help="How to print the summary or plan.")
    ] = Format.TABLE,
) -> None:
    """Analyse folders of music, or whatever is new in them since the last run.

    With no folder named, it takes those that the store has already. You can stop it with Ctrl-C at
    any time: what is finished is saved.
    """
    settings = _settings(locals())
    from ...flows.failures import TooManyFailedError

    for name in SCHEDULE_SETTINGS:
        settings.pop(name, None)
    try:
        summary = _run(settings | {"force": force, "prune": prune, "dry_run": dry_run})
    except TooManyFailedError as error:
        _print_summary(error.summary, how)
        raise
    _print_summary(summary, how)
    if not dry_run and summary.n_files:
        say_what_is_next(summary, settings.get("store"))
    if strict and (summary.n_failed or summary.n_still_failed or summary.n_failed_deliveries):
        raise typer.Exit(1)


@with_options(*LIBRARY_OPTIONS)
def schedule(
    options: dict[str, Any],
    libraries: Libraries = None,
    store: flags.StoreFlag = None,
    config: Config = None,
    cron: Annotated[
        str | None,
        typer.Option(
            "--cron",
            metavar="CRON",
            help="When to run: minute, hour, day, month and weekday, as in cron.  "
            "[default: 0 2 * * *]",
        ),
    ] = None,
    timezone: Annotated[
        str | None,
        typer.Option("--timezone", metavar="TZ", help="Such as Europe/Berlin.  [default: local]"),
    ] = None,
    port: Annotated[
        int | None,
        typer.Option(
            "--port",
            min=0,
            max=65535,
            metavar="P",
            help="The port of the web page that shows the runs.  [default: 4200]",
        ),
    ] = None,
    workers: Workers = None,
    exclude: Exclude = None,
    max_hours: MaxHours = None,
    max_failed: MaxFailed = None,
    timeout_s: Timeout = None,
    cluster: Cluster = None,
    retry_failed: RetryFailed = False,
) -> None:
    """Do a run every night, for as long as you leave this command running.

    A night that was missed, because the computer was off, is made up as soon as possible.
    """
    settings = _settings(locals())
    from ...flows import launch
    from ...flows.request import Request
    from ...storage.store.folder import store_path

    def announce(served: "Served") -> None:
        print(f"Deployment: {served.deployment}")
        print(f"Next run:   {served.next_run:%Y-%m-%d %H:%M %Z} ({served.next_run.tzinfo})")
        print(f"Prefect UI: {served.ui_address}", flush=True)
        if served.missed:
            say(f"The run of {served.missed:%Y-%m-%d %H:%M} was missed, and is made up now.")
        say("Leave this running. Ctrl-C stops it.")

    timing = {name: settings.pop(name) for name in SCHEDULE_SETTINGS if name in settings}
    request = Request(store=store_path(settings.pop("store", None)), **settings)
    launch.schedule(request, on_ready=announce, **timing)


def relocate(
    old: Annotated[
        str, typer.Argument(metavar="OLD", help="Where the files were. It need not exist.")
    ],
    new: Annotated[str, typer.Argument(metavar="NEW", help="Where the files are now.")],
    store: flags.StoreFlag = None,
) -> None:
    """Say that a folder of music has moved. Its tracks keep their results and corrections."""
    from ...flows.summary import count
    from ..api import moving

    print(f"Relocated {count(moving.relocate(old, new, store=store), 'track')}.")
    say("If a schedule or a settings file names the old path, change it there too.")


def forget(
    library: Annotated[
        str, typer.Argument(metavar="LIBRARY", help="A folder or a file. It need not exist.")
    ],
    store: flags.StoreFlag = None,
    force: Annotated[
        bool, typer.Option("--force", help="Also take a folder above libraries, and forget them.")
    ] = False,
) -> None:
    """Take a folder's tracks out of the store.

    No music file is touched. Corrections and other annotations stay, in case the music comes back.
    """
    from ...flows.summary import count
    from ..api import moving

    n_forgotten = moving.forget(library, store=store, force=force)
    print(f"Forgot {count(n_forgotten, 'track')}. Any annotations are kept.")


def demo(
    store: Annotated[
        str | None,
        typer.Option(
            "--store",
            metavar="STORE",
            help="The folder that holds the results.  "
            "[default: $BEATQUORUM_STORE, or FOLDER/store]",
        ),
    ] = None,
    out: Annotated[
        Path, typer.Option("--out", metavar="FOLDER", help="Where to put the music.")
    ] = Path("beatquorum-demo"),
) -> None:
    """Generate a few pieces of music, analyse them and show the results."""
    from ...storage.paths import refuse_url
    from ...storage.store.folder import STORE_VARIABLE, store_path
    from ..demo import make_library

    refuse_url(out, "output")
    if store is None and not os.environ.get(STORE_VARIABLE):
        store = str(out / "store")
    refuse_url(store_path(store), "store")
    say(f"Making music in {out / 'music'}.")
    make_library(out / "music")
    for line in _run({"libraries": [out / "music"], "store": store}).lines():
        say(line)
    say()
    rank(store=store)
    print()
    print_grids(store, out / "music")
    say()
    say(f"Next: beatquorum show whole-song{store_flag(store)}")
    say(f"      beatquorum edit{store_flag(store)}")
    say("      beatquorum run YOUR-MUSIC")


def _settings(given: dict[str, Any]) -> dict[str, Any]:
    """The settings file's values, with those of the flags that were given on top."""
    from ...storage.settings import KINDS, read_settings, settings_path
    from ...storage.store.folder import StoreFolder, store_path

    path = settings_path(given["config"])
    saved = read_settings(path, OPTION_KINDS) if path else {}
    flagged = {k: v for k, v in given.items() if k in KINDS and v is not None and v is not False}
    flagged |= given["options"]
    flagged["constants"] = saved.get("constants", {}) | flagged.get("constants", {})
    flagged["exclude"] = saved.get("exclude", []) + (given["exclude"] or [])
    flagged["libraries"] = given["libraries"] or saved.get("libraries")
    settings = saved | flagged
    if path and any(":" in member for member in settings.get("members", ())):
        beside = str(path.absolute().parent)
        settings["member_folders"] = [*settings.get("member_folders", ()), beside]
    # Only a run can go by the store's own libraries, and only if there is a store.
    if not settings["libraries"]:
        if "cron" in given or not StoreFolder(store_path(settings.get("store"))).exists():
            raise typer.BadParameter("name a folder of music.", param_hint="LIBRARY")
        settings["libraries"] = None
    return settings


def _run(settings: dict[str, Any]) -> "Summary":
    from ..api import library as api

    try:
        with progress_shown() as progress:
            return api.run(settings.pop("libraries"), progress=progress, **settings)
    except BaseException as error:
        if isinstance(error, Exception):
            raise
        # Ctrl-C, or the exception that Prefect makes of SIGTERM.
        say("Stopped. What was finished is saved, and the next run does the rest.")
        raise typer.Exit(INTERRUPTED) from None


def _print_summary(summary: "Summary", how: Format) -> None:
    from dataclasses import asdict

    from ...storage.paths import printable
    from .messages import visible
    from .tables import print_rows

    if summary.state == "dry_run" and (summary.actions or how is not Format.TABLE):
        plan = ({"action": action, "path": printable(path)} for action, path in summary.actions)
        print_rows(plan, ["action", "path"], how)
    elif how is not Format.TABLE:
        row = asdict(summary) | {"store": printable(summary.store)}
        print_rows([row], [name for name in row if name != "actions"], how)
    for line in summary.lines():
        print(visible(line), flush=True) if how is Format.TABLE else say(line)


COMMANDS = (run, schedule, relocate, forget, demo)
