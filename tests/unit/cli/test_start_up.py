"""Help is quick because it imports little. benchmarks/start_up.py times it."""

import subprocess
import sys

SCRIPT = """
import contextlib, io, sys
import typer
from sps_cli.main import app, run
with contextlib.redirect_stdout(io.StringIO()):
    for command in ([], *([name] for name in typer.main.get_command(app).commands)):
        assert run([*command, "--help"]) == 0
print(*{name.partition(".")[0] for name in sys.modules})
"""
HEAVY = {
    "astropy", "asyncio", "erfa", "jinja2", "matplotlib", "nats", "numba", "numpy", "PIL",
    "prometheus_client", "rich", "sgp4", "spiceypy", "structlog", "uvloop",
}  # fmt: skip


def test_no_commands_help_imports_a_heavy_module():
    done = subprocess.run([sys.executable, "-c", SCRIPT], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    imported = set(done.stdout.split())
    assert {name for name in imported if name.startswith("sps")} == {"sps_cli", "sps_common"}
    assert imported & HEAVY == set()
