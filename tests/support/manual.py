"""Runs the commands of a page of the manual, as they are written."""

import contextlib
import os
import re
import signal
import subprocess
import sys
from pathlib import Path

import warm_start

ROOT = Path(__file__).resolve().parents[2]


def blocks_of(page):
    """The language and text of each block to run. A `console` block needs more than a clone."""
    text = page.read_text("utf-8")
    return re.findall(r"^```(sh|python)\n(.*?)^```", text, re.MULTILINE | re.DOTALL)


def run_page(page, folder, timeout_s):
    """The shell blocks as one script, and then the Python blocks as another. Returns the output."""
    environment = {name: value for name, value in os.environ.items() if name != "SPS_SERVER"}
    environment["PATH"], needed = warm_start.for_scripts(folder)
    environment["XDG_RUNTIME_DIR"] = str(folder)
    said = ""
    for language, command in (("sh", ["bash", "-exc"]), ("python", [sys.executable, "-c"])):
        script = "".join(text for kind, text in blocks_of(page) if kind == language)
        with (folder / ".output").open("w+", encoding="utf-8") as output:
            child = subprocess.Popen(
                [*command, script],
                cwd=folder,
                env=environment,
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=output,
                start_new_session=True,
                pass_fds=needed,
            )
            try:
                status = child.wait(timeout_s)
            finally:
                with contextlib.suppress(ProcessLookupError):  # whatever it left running
                    os.killpg(child.pid, signal.SIGTERM)
            output.seek(0)
            said += output.read()
        assert status == 0, f"{page.name}:\n{said[-3000:]}"
    return said
