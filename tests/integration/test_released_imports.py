"""A program that was written against the modules or commands of an earlier release still runs."""

import inspect
import json
import os
import subprocess
import sys
from importlib import import_module

import pytest

import released_interface
from manual import ROOT
from released import V1
from sps_common import moved

PROGRAM = """
import sys
from sps_analysis.assess import assess, assess_with_maps
from sps_analysis.observations import SAA, read_observations
from sps_analysis.verify import verify_files
from sps_cli.client import Plan, open_client
from sps_cli.simulation.mission import Mission
from sps_common import subjects
from sps_common.bus import Bus
from sps_common.config_file import load_config
from sps_common.timescale import DAY_S, science_start_s

config = load_config(sys.argv[1] + "/config.toml")
exposures = read_observations(sys.argv[1] + "/observations.csv", config)
found, maps = assess_with_maps(exposures, config)
assert found == assess(exposures, config) and maps.deep_north.nside == 512
print(found.exposures, verify_files([sys.argv[1] + "/plan.csv"], config).ok, SAA, subjects.ROOT)
"""


def test_a_program_for_the_released_layout_runs():
    said = subprocess.check_output([sys.executable, "-c", PROGRAM, V1], text=True)
    assert said.split() == ["26", "True", "1", "sps.v1"]


@pytest.mark.parametrize(("old", "new"), moved._MODULES.items())
def test_an_old_path_gives_the_very_objects_of_the_new(old, new):
    then, now = import_module(old), import_module(new)
    apart = {path.removeprefix(f"{old}.") for path in (*moved._NAMES, *moved._MODULES)}
    for name in (name for name in apart if "." not in name and f"{old}.{name}" in moved._NAMES):
        assert getattr(then, name) is not None
    inner = {name for name, one in vars(now).items() if inspect.ismodule(one)}
    names = [name for name in vars(now) if name[0] != "_" and name not in apart | inner]
    assert [getattr(then, name) for name in names] == [getattr(now, name) for name in names]
    assert not hasattr(then, "no_such_name")


@pytest.fixture(scope="module")
def release(tmp_path_factory):
    """The source of release 0.2, from its own commit."""
    archive = subprocess.run(
        ["git", "archive", "7aad61b", "libs", "services"], cwd=ROOT, capture_output=True
    )
    if archive.returncode:
        pytest.skip("this clone does not have commit 7aad61b")
    tree = tmp_path_factory.mktemp("release")
    subprocess.run(["tar", "-x", "-C", tree], input=archive.stdout, check=True)
    return tree


def interface_script(*arguments, **options):
    command = [sys.executable, released_interface.__file__, *arguments]
    return subprocess.check_output(command, text=True, **options)


def test_every_module_name_and_argument_of_release_0_2_is_there_in_a_fresh_interpreter(release):
    modules = released_interface.modules_in(release)
    assert len(modules) > 300
    assert "as_paths" in modules["sps_app.kept_plans"]["KeptPlans"]["members"]
    # A forwarded module must work as a program's very first import. The others share a process.
    groups = [{name: modules.pop(name)} for name in sorted(moved.FORWARDED & set(modules))]
    assert interface_script(input=json.dumps([*groups, modules])) == ""


def test_a_lost_module_name_member_or_argument_would_be_noticed(release):
    names = released_interface.modules_in(release)["sps_coverage.core"]
    names["Ledger"]["members"] |= {"forget": None}
    names["without_scores"]["positional"].append("more")
    said = interface_script(
        input=json.dumps([{"sps_coverage.core": names | {"X": None}}, {"sps.y": {}}])
    )
    for lost in ("Ledger.forget is gone", "core.X is gone", "scores no longer takes", "'sps.y'"):
        assert lost in said


def test_every_command_and_option_of_release_0_2_is_there(release):
    path = os.pathsep.join(str(release / folder) for folder in ("libs", "services"))
    then = json.loads(interface_script("commands", env=os.environ | {"PYTHONPATH": path}))
    now = json.loads(interface_script("commands"))
    assert "sps up --no-flight-rules" in set(now) - set(then)  # so they are not the same code
    assert set(then) - set(now) == set()
    commands = {line.split(" -")[0].split(" <")[0] for line in then}
    is_newly_required = [line for line, needed in now.items() if needed and not then.get(line)]
    assert [one for one in is_newly_required if one.split(" -")[0].split(" <")[0] in commands] == []


def test_a_star_import_of_an_old_module_gives_its_names():
    names = {}
    exec("from sps_coverage.core import *", names)
    assert {"Ledger", "without_scores"} <= set(names)


def test_the_operations_of_release_0_2_work_in_their_old_shapes(system, tmp_path):
    from sps_app.backup import back_up
    from sps_app.kept_plans import KeptPlans
    from sps_app.planning import plan_into_folder
    from sps_app.status import system_status
    from sps_app.watch import watch_plans

    from sps_app.client import request_key
    from sps_app.glitch import read_flags, send_flags
    from sps_app.plan_options import PlanOptions
    from sps_app.special import kept_special

    url, events, quiet = system.url("planner"), [], lambda _: None
    kept, given = KeptPlans(None, url, quiet), PlanOptions(days=0.02, hold=True)
    key = request_key("old", True)
    held = plan_into_folder(tmp_path / "held", key, given, None, url, quiet, quiet, None).completed
    fetched = kept.release("old", None, False, 60)
    assert (fetched.plan.completed.digest, fetched.orbit.name) == (held.digest, "the nominal orbit")
    with kept.as_paths([held.plan_id]) as (path,):
        assert (path / "plan.csv").read_bytes() == (tmp_path / "held/plan.csv").read_bytes()
    obs_id = next(one.obs_id for step in fetched.plan.steps for one in step.exposures)
    pipeline = KeptPlans(None, system.url("pipeline"), quiet)
    assert send_flags(pipeline, read_flags([obs_id], None), False)[0].applied == (obs_id,)
    assert (
        KeptPlans(None, system.url("ground"), quiet).report_uplink(held.plan_id, None)
        == held.end_utc
    )
    assert (kept.summary().glitch, json.loads(kept.export())["format"]) == (1, "sps-coverage")
    assert (kept_special(kept), system_status(kept, False).ok) == ([], True)
    assert [one.state for one in kept.listed()] == ["committed", "released"]
    watch_plans(None, url, held.plan_id, None, events.append, quiet)
    assert len(events) == held.step_count + 2
    saved = back_up(KeptPlans(None, system.url("store"), quiet), tmp_path / "backup.zip")
    assert saved.plan_ids == (held.plan_id,)
