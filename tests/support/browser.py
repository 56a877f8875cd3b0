"""A headless Chromium that can reach this machine only."""

import os
import shutil
import socket
from contextlib import contextmanager
from pathlib import Path

import pytest

_FLAGS = [
    "--disable-quic",
    "--disable-background-networking",
    "--disable-component-update",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
]


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as server:
        return server.getsockname()[1]


@contextmanager
def browser_page(width=1800, height=760):
    from playwright.sync_api import sync_playwright

    chromium = next(filter(None, map(shutil.which, ["chromium", "chromium-browser", "google-chrome"])), None)
    if not chromium:
        pytest.skip("there is no Chromium on the PATH")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium, args=_FLAGS)
        context = browser.new_context(viewport={"width": width, "height": height})
        context.set_default_timeout(60_000)
        yield context.new_page()
        browser.close()


def photograph(page, name):
    """With BCIBENCH_SCREENSHOTS=docs/images, the tests renew the pictures in the docs."""
    if folder := os.environ.get("BCIBENCH_SCREENSHOTS"):
        page.screenshot(path=Path(__file__).parents[2] / folder / f"{name}.png")
