"""The editor as a user starts it, and a real Chromium."""

import os
import shutil
import signal
from contextlib import contextmanager

from tests.commands import start

QUIET = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--disable-quic",
]


@contextmanager
def editor(*arguments):
    """Yields its address."""
    process = start("edit", *arguments, "--port", 0, "--no-browser")
    try:
        address = process.stdout.readline().strip()
        assert address, process.stderr.read()
        yield address
    finally:
        process.send_signal(signal.SIGINT)
        _, err = process.communicate(timeout=60)
    assert "Traceback" not in err, err


@contextmanager
def chromium():
    """The one that CHROMIUM names, or one on the PATH, or Playwright's own."""
    from playwright.sync_api import sync_playwright

    found = (shutil.which(name) for name in ("chromium", "chromium-browser", "google-chrome"))
    path = os.environ.get("CHROMIUM") or next(filter(None, found), None)
    with sync_playwright() as playwright:
        yield (browser := playwright.chromium.launch(executable_path=path, args=QUIET))
        browser.close()


def wait_until_drawn(page):
    page.wait_for_selector("canvas[aria-busy=false]")
