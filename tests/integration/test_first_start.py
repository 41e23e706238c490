"""Where planning begins on a predict when no start is given."""

import json
import subprocess
import sys

import pytest

import orbit_files
import sps
from sps_cli.main import run
from sps_common.files.time_text import parse_time

EPOCH = "2025-08-15T12:00:00"  # day 227.5
# The start of science, the days of the element sets, and where planning must begin.
CASES = [
    ("2025-05-01", [227.5], EPOCH),
    ("2025-05-01", [229.0, 227.5], EPOCH),
    ("2025-10-01", [227.5], EPOCH),
    ("2025-08-10", [227.5], "2025-08-10T00:00:00"),
]


def element_sets(folder, days):
    path = folder / "orbit.tle"
    path.write_text("".join(orbit_files.tle(day=day) for day in days))
    return path


@pytest.mark.parametrize(("science", "days", "start"), CASES)
def test_element_sets_start_at_science_or_else_at_their_first_epoch(
    tmp_path, capsys, science, days, start
):
    orbit, config = element_sets(tmp_path, days), tmp_path / "config.toml"
    config.write_text(f"mission.science_start = {science}T00:00:00Z\n")
    assert sps.plan(orbit=orbit, config=config, days=0.05).start_utc[:19] == start
    options = ["--orbit", orbit, "--config", config, "--days", 0.05, "--out", tmp_path / "out"]
    assert run(["simulate", *map(str, options), "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["start_utc"][:19] == start


@pytest.mark.parametrize("command", ["plan", "sweep"])
def test_the_commands_on_the_bus_start_at_the_epoch(tmp_path, monkeypatch, command):
    monkeypatch.delenv("SPS_SERVER", raising=False)
    options = ["--orbit", str(element_sets(tmp_path, [227.5])), "--days", "0.05"]
    assert run([command, *options, "--out", str(tmp_path / "out")]) == 0
    written = tmp_path / "out" / ("steps.jsonl" if command == "plan" else "config.toml")
    assert EPOCH in written.read_text()


def test_a_table_of_states_starts_at_its_first(tmp_path):
    (tmp_path / "orbit.oem").write_text(orbit_files.oem_kvn())
    assert sps.plan(orbit=tmp_path / "orbit.oem", days=0.05).start_utc == "2025-08-15T00:00:00Z"


def test_element_sets_in_an_spk_start_at_their_first_epoch(tmp_path):
    (tmp_path / "orbit.bsp").write_bytes(orbit_files.spk(kind=10, days=[227.1]))
    made = sps.plan(orbit=tmp_path / "orbit.bsp", days=0.05)
    assert parse_time(made.start_utc) == pytest.approx(parse_time("2025-08-15T02:24"), abs=0.01)


AFTER_WARM_UP = """
import gc, sys
from numba.core.dispatcher import Dispatcher
import sps, sps_constraints.core, sps_selection.core

def loaded():
    kernels = [one for one in gc.get_objects() if isinstance(one, Dispatcher)]
    return {(one.__name__, n) for one in kernels for n in range(len(one.signatures))}

sps_constraints.core.warm_up()
sps_selection.core.warm_up()
before = loaded()
for policy in ("paper", "lookahead"):
    sps.plan(after=sps.plan(days=1, policy=policy, special=sys.argv[1]), days=0.2)
print(sorted(loaded() - before))
"""


def test_no_plan_needs_a_kernel_that_the_warm_up_leaves_out(tmp_path):
    (file := tmp_path / "s.csv").write_text(
        "name,ra,dec,start,end\na,145,10,2025-05-01,2025-05-02\n"
    )
    command = [sys.executable, "-c", AFTER_WARM_UP, file]
    assert subprocess.run(command, capture_output=True, text=True, check=True).stdout == "[]\n"
