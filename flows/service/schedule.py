"""Serving the flow on a schedule, from the user's Prefect server or one of our own."""

import asyncio
import hashlib
import os
import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import asdict, dataclass, replace
from datetime import UTC, datetime
from functools import partial
from pathlib import Path
from typing import Any
from uuid import UUID
from zoneinfo import ZoneInfo

import platformdirs
import tzlocal
from prefect import Flow, get_client
from prefect.deployments.runner import RunnerDeployment
from prefect.schedules import Cron
from prefect.server.schemas.schedules import CronSchedule
from prefect.settings import get_current_settings
from prefect.types.entrypoint import EntrypointType

from ...storage import library
from ...storage.errors import BeatquorumError, StoreError
from ...storage.paths import local_path, printable
from ...storage.store import runs
from ...storage.store.folder import StoreFolder
from ...tracker.validation import OptionError
from ..members import checks
from ..request import Request
from . import connection, server, serving
from .unattended import MAKE_UP_TAG, SERVED_BY, deliveries_mark

DEFAULT_CRON = "0 2 * * *"
DEFAULT_PORT = 4200


@dataclass(frozen=True)
class Served:
    """A schedule that is in force."""

    deployment: str
    next_run: datetime
    ui_address: str
    #: The first time that passed while nothing served it. A run for that starts now.
    missed: datetime | None


def next_run(cron: str, zone: ZoneInfo, after: datetime | None = None) -> datetime:
    """When the expression next fires, by the very code that Prefect's scheduler uses."""
    try:
        if len(cron.split()) > 5:  # Prefect would take a sixth field for seconds.
            raise ValueError(cron)
        [found] = asyncio.run(CronSchedule(cron=cron, timezone=zone.key).get_dates(1, after))
    except ValueError as error:
        raise OptionError(
            f"{cron!r} is not a cron expression that ever fires; it has five fields, and "
            f"{DEFAULT_CRON!r} is every night at two."
        ) from error
    return found.astimezone(zone)


def time_zone(name: str | None) -> ZoneInfo:
    """The named zone, or this machine's."""
    try:
        return ZoneInfo(name or tzlocal.get_localzone_name() or "UTC")
    except (KeyError, ValueError, OSError) as error:
        raise OptionError(
            f"There is no time zone {name or os.environ.get('TZ')!r}; pass --timezone with a "
            "name such as Europe/Berlin or UTC."
        ) from error


def serve(
    flow: Flow[..., Any],
    request: Request,
    *,
    on_ready: Callable[[Served], None],
    cron: str = DEFAULT_CRON,
    timezone: str | None = None,
    port: int = DEFAULT_PORT,
) -> None:
    """Run the request on that schedule, until interrupted."""
    zone = time_zone(timezone)
    next_run(cron, zone)
    request = _with_absolute_paths(request)
    folder = StoreFolder.create(request.store)
    # The same name after every restart, so that the deployment is replaced rather than doubled.
    name = f"nightly-{hashlib.sha256(os.fsencode(folder.path)).hexdigest()[:8]}"
    with runs.sole_schedule(folder), _server(name, port) as (ui_address, own):
        deployment = RunnerDeployment.from_flow(
            flow,
            name=name,
            schedules=[Cron(cron, timezone=zone.key)],
            parameters={"request": asdict(request)},
            description="Brings a beatquorum store up to date with its libraries.",
            entrypoint_type=EntrypointType.MODULE_PATH,
        )
        make_up = partial(_make_up_missed_time, request, cron, zone, datetime.now(UTC))
        deployed = serving.deploy(deployment)
        missed = make_up(deployed.id)
        os.environ[SERVED_BY] = str(os.getpid())
        os.environ["PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL"] = "CRITICAL"
        on_ready(Served(f"{flow.name}/{name}", next_run(cron, zone), ui_address, missed))
        if own:
            threading.Thread(target=_stop_without, args=(own,), daemon=True).start()
        try:
            with suppress(KeyboardInterrupt):
                serving.through_outages(deployed, make_up)
        finally:
            if own and not own.is_alive():
                raise BeatquorumError(f"Prefect's server stopped; see {own.log}, then start again.")


def _make_up_missed_time(
    request: Request, cron: str, zone: ZoneInfo, started: datetime, deployment_id: UUID
) -> datetime | None:
    """Queue one run if the schedule has fallen due since it was made and since the last run.

    Prefect's own queue can't tell: a clean stop empties it, and a kill leaves a late run for every
    night, with the settings of that time.
    """
    with get_client(sync_client=True) as client:
        client.pause_deployment(deployment_id)  # This empties the queue.
        client.resume_deployment(deployment_id)
        # A server that has lost its database since we started takes the deployment for new.
        made = min(started, client.read_deployment(deployment_id).created or started)
        folder = StoreFolder(request.store)
        last = runs.last_completed(folder, request.libraries, deliveries_mark(request))
        due = next_run(cron, zone, after=max(made, last or made))
        if due > datetime.now(UTC):
            return None
        client.create_flow_run_from_deployment(deployment_id, tags=[MAKE_UP_TAG])
        return due


def _with_absolute_paths(request: Request) -> Request:
    """Checked now, and with absolute paths: the runs may start in another folder."""
    request = _with_members_pinned(request)
    library.locate(request.libraries)
    libraries = [str(Path(path).expanduser().absolute()) for path in request.libraries]
    store = str(local_path(request.store, "store", StoreError).absolute())
    for path in (*libraries, store):
        if printable(path) != path:
            raise BeatquorumError(
                f"Prefect can't keep the name {printable(path)}, which is not UTF-8; "
                "schedule a link to that folder instead."
            )
    return replace(request, libraries=libraries, store=store)


def _with_members_pinned(request: Request) -> Request:
    options = request.options()
    checks.check_loadable(options)
    pinned: dict[str, Any] = {}
    for member in options.own_members:
        pinned["member_folders"] = [*member.folders, str(Path.cwd())]
        if member.checkpoint:
            pinned["beat_this_checkpoint"] = member.checkpoint
    return replace(request, **pinned)


@contextmanager
def _server(name: str, port: int) -> Iterator[tuple[str, server.Server | None]]:
    """Yields the address of Prefect's UI, and the server if it is ours."""
    if url := connection.own_server():
        with connection.quiet():
            connection.check_usable(url)
            yield get_current_settings().ui_url or url.removesuffix("/api"), None
        return
    home = platformdirs.user_state_path("beatquorum") / name
    own = server.Server(home, port=port, embedded=False)
    try:
        address = own.wait()
        with connection.quiet(), connection.talking_to(address):
            yield address, own
    finally:
        own.stop()


def _stop_without(own: server.Server) -> None:
    """With no server nothing would ever fire again. Exit, so that a service manager restarts us."""
    while own.is_alive():
        time.sleep(2)
    if not own.was_stopped:
        signal.raise_signal(signal.SIGINT)
