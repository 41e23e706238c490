"""The console as a process, and Chromium to look at it with."""

import asyncio
import contextlib
import os
import shutil
import subprocess
import sys
from typing import NamedTuple

from playwright.async_api import async_playwright

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
WAIT_MS = 120_000


class Console(NamedTuple):
    url: str
    pid: int


@contextlib.asynccontextmanager
async def running_console(*options, server=None):
    """`sps console` on a free port. It must stop cleanly, and log no fault of its own."""
    child = await asyncio.create_subprocess_exec(
        *[sys.executable, "-m", "sps_cli", "console", "--port", "0", *map(str, options)],
        env=os.environ | ({"SPS_SERVER": server} if server else {}),
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
    )
    said = asyncio.create_task(child.stderr.read())
    try:
        line = (await child.stdout.readline()).decode()
        assert line.startswith("The console is at http://127.0.0.1:"), await said
        yield Console(line.split()[-1], child.pid)
    finally:
        with contextlib.suppress(ProcessLookupError):
            child.terminate()
        status = await child.wait()
    assert (status, b"Traceback" in await said) == (0, False), said.result().decode()


@contextlib.asynccontextmanager
async def browser():
    async with async_playwright() as playwright:
        options = ["--disable-gpu", "--disable-quic"]
        async with await playwright.chromium.launch(executable_path=CHROMIUM, args=options) as one:
            yield one


async def settled(page):
    """Wait until a page has drawn all that it has to show."""
    waiting = page.locator("[data-pending], #overview:not(:has(*))").first
    await waiting.wait_for(state="detached", timeout=WAIT_MS)
