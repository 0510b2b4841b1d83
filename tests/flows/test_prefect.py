"""The flow on real Prefect servers, on a schedule, and on a real Dask cluster."""

import asyncio
import json
import re
import signal
import subprocess
import sys
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import httpx
import psutil
import pytest

from beatquorum.flows.request import Request
from tests.commands import (
    assert_all_end,
    assert_results_of_originals,
    assert_same_results,
    by_name,
    cli,
    cli_json,
    many_links,
    n_tracks,
    start,
    table,
    wait_until,
)


def ask(api, kind):
    return httpx.post(f"{api}/{kind}/filter", json={}, trust_env=False).json()


def test_a_run_needs_no_server_makes_no_noise_and_ignores_the_number_of_workers(
    library, store, night, tmp_path
):
    (library / "bad.mp3").touch()
    out, err = cli("run", library, "--store", store, "--workers", 2)
    assert re.match(
        r"Analysed 4 tracks in .*: 3 done \(0 hard, 0 with no beat\), 1 failed\.\n.* real time", out
    )
    assert [line.split()[0] for line in err.splitlines() if "ompil" not in line] == [
        "Analysing",
        "Next:",
        "beatquorum",
    ]
    assert "empty" in by_name(store)["bad.mp3"].error
    night(library, store=tmp_path / "one")
    assert_same_results(store, tmp_path / "one")
    cli("run", library, "--store", store, "--strict", status=1)


def test_the_users_server_gets_the_flow_its_named_tasks_and_a_summary(library, store, prefect_api):
    [summary] = cli_json("run", library, "--store", store, env={"PREFECT_API_URL": prefect_api})
    [artifact] = [a for a in ask(prefect_api, "artifacts") if summary["run_id"] in a["data"]]
    assert "Analysed 3 tracks" in artifact["data"]

    def tasks():
        own = [
            t for t in ask(prefect_api, "task_runs") if t["flow_run_id"] == artifact["flow_run_id"]
        ]
        return len(own) > 1 and all(t["state_type"] == "COMPLETED" for t in own) and own

    assert all(
        re.fullmatch(r"analyze-\d+ \(\d files?\)", task["name"]) for task in wait_until(tasks, 60)
    )


def test_a_server_that_does_not_answer_is_one_sentence(library, store, closed_port):
    env = {"PREFECT_API_URL": f"http://127.0.0.1:{closed_port}/api"}
    _, err = cli("run", library, "--store", store, env=env, status=1)
    assert re.fullmatch(r"Error: The Prefect server at .* does not answer .*\n", err)


@pytest.fixture
def closed_port():
    import socket

    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        yield reserved.getsockname()[1]


def test_python_runs_the_flow_from_a_script_without_a_main_guard(library, store, tmp_path):
    (tmp_path / "job.py").write_text(
        "import logging, sys, beatquorum\n"
        "summary = beatquorum.run(sys.argv[1], store=sys.argv[2], workers=1)\n"
        "print(summary.n_analyzed, 'torch' in sys.modules, logging.getLogger().handlers)\n"
    )
    done = subprocess.run(
        [sys.executable, tmp_path / "job.py", library, store],
        capture_output=True,
        text=True,
        check=True,
    )
    assert (done.stdout, done.stderr) == ("3 False []\n", "")


def test_a_schedule_fires_and_survives_a_restart(library, store, tmp_path):
    config = tmp_path / "night.toml"
    config.write_text(
        'library = "music"\nstore = "store"\ncron = "* * * * *"\nport = 0\nworkers = 1\n'
    )

    def serve(*flags):
        process = start("schedule", "--config", config, "--timezone", "Asia/Tokyo", *flags)
        lines = [process.stdout.readline() for _ in range(3)]
        assert re.fullmatch(r"Next run: +[\d :-]+ JST \(Asia/Tokyo\)\n", lines[1]), (
            process.stderr.read()
        )
        return process, lines[2].split()[-1]

    process, address = serve()
    try:
        assert "<html" in httpx.get(address, trust_env=False, follow_redirects=True).text
        [artifact] = wait_until(lambda: ask(f"{address}/api", "artifacts"))
        assert "Analysed 3 tracks" in artifact["data"]
        assert n_tracks(store) == 3
        assert "already on a schedule" in cli("schedule", "--config", config, status=1)[1]
    finally:
        family = psutil.Process(process.pid).children(recursive=True)
        process.kill()
        process.communicate()
    assert_all_end(family)

    process, address = serve("--cron", "0 2 * * *")
    try:
        [deployment] = ask(f"{address}/api", "deployments")
        [schedule] = deployment["schedules"]
        assert (schedule["schedule"]["cron"], schedule["active"], deployment["paused"]) == (
            "0 2 * * *",
            True,
            False,
        )
        assert ask(f"{address}/api", "artifacts")
    finally:
        family = psutil.Process(process.pid).children(recursive=True)
        process.send_signal(signal.SIGINT)
        _, err = process.communicate(timeout=60)
    assert (process.returncode, "Traceback" in err) == (0, False)
    assert_all_end(family)


@pytest.mark.parametrize("start_day", ["2027-03-26", "2026-10-23"], ids=["spring", "autumn"])
def test_prefect_fires_once_a_night_when_the_clocks_change(start_day):
    from prefect.server.schemas.schedules import CronSchedule

    schedule = CronSchedule(cron="0 2 * * *", timezone="Europe/Berlin")
    dates = asyncio.run(
        schedule.get_dates(n=4, start=datetime.fromisoformat(f"{start_day}T12:00Z"))
    )
    first = int(start_day[-2:]) + 1
    assert [date.astimezone(ZoneInfo("Europe/Berlin")).day for date in dates] == list(
        range(first, first + 4)
    )


def test_one_run_does_for_all_the_nights_that_were_missed(library, store, night):
    from beatquorum.flows.scheduled import is_superseded

    request, missed = (
        Request(libraries=[str(library)], store=str(store)),
        datetime.now(UTC) - timedelta(days=2),
    )
    assert not is_superseded(request, missed)
    night(library, store=store)
    assert is_superseded(request, missed)
    assert not is_superseded(request, datetime.now(UTC))


def test_a_cluster_that_loses_a_worker_gives_the_tables_of_a_local_run(tmp_path, store, night):
    music = tmp_path / "music"
    songs = many_links(music, 100)
    (music / "bad.mp3").touch()
    found = tmp_path / "scheduler.json"

    def dask(*arguments):
        common = [
            "--host",
            "127.0.0.1",
            "--no-dashboard",
            "--dashboard-address",
            "127.0.0.1:0",
            "--scheduler-file",
            found,
        ]
        command = [sys.executable, "-m", "dask", *arguments, *common]
        return subprocess.Popen(command, cwd=tmp_path, stderr=subprocess.DEVNULL)

    processes = [dask("scheduler", "--port", "0")]
    try:
        address = json.loads(wait_until(lambda: found.exists() and found.read_text()))["address"]
        processes += [dask("worker", "--nthreads", "1", "--no-nanny") for _ in range(2)]
        processes.append(run := start("run", music, "--store", store, "--cluster", address))
        victim = psutil.Process(processes[1].pid)
        wait_until(lambda: run.poll() is not None or (n_tracks(store) and victim.children()))
        assert 0 < n_tracks(store) < 101, run.stderr.read()
        family = victim.children()
        victim.kill()
        out, err = run.communicate(timeout=300)
        assert (run.returncode, "100 done" in out, "Traceback" in err) == (0, True, False), err
        assert_all_end(family)
    finally:
        for process in processes:
            process.kill()
            process.communicate()
    night(*songs, store=tmp_path / "local")
    assert n_tracks(store) == 101
    assert_results_of_originals(store, tmp_path / "local")
    assert table(store, "runs")["state"].tolist() == ["finished"]
