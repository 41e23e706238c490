"""A cone added to the config is kept by the planner, as the checker's own table judges."""

import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from planned import CONFIG, POLICIES, good, job_at, plan, verdict_of
from sps_cli.main import run
from sps_common.errors import PlanningError
from sps_common.files.config_file import override, parse_config
from sps_verify import PHASES, trace_files

START = "2025-12-16T00:00:00Z"
STAR_TRACKER = """
[[limits.cones]]
name = "tracker_sun"
axis = [0, 0.34, -0.94]
toward = "sun"
min_deg = 68
"""


def least_by_phase(plan_csv, config):
    trace = trace_files([plan_csv], config)
    angles_deg = trace.angles_deg["tracker_sun"]
    return {
        name: angles_deg[trace.phase == PHASES.index(name)].min()
        for name in ("exposure", "slew", "tracking")
    }


@pytest.mark.parametrize("policy", POLICIES)
def test_a_star_trackers_sun_exclusion_is_kept_in_exposures_slews_and_contacts(policy, tmp_path):
    config = parse_config(STAR_TRACKER)
    without = verdict_of(tmp_path, [plan(job_at(START, 2, policy=policy))], config)
    assert set(without.violation_counts) == {"tracker_sun"}
    assert max(least_by_phase(tmp_path / "plan0.csv", config).values()) < 68

    steps = plan(job_at(START, 2, config, policy=policy))
    verdict = verdict_of(tmp_path, [steps], config)
    assert verdict.violations == ()
    assert min(least_by_phase(tmp_path / "plan0.csv", config).values()) > 70
    assert verdict.contacts >= 6
    assert len(good(steps)) > 2 * 450


@pytest.mark.parametrize("policy", POLICIES)
def test_safe_pointings_roll_to_take_a_side_axis_past_the_moon(policy, tmp_path):
    cone = {"name": "tracker_moon", "axis": [0, 1, -1], "toward": "moon", "min_deg": 20}
    config = override(CONFIG, "limits.cones", [cone])
    steps = plan(job_at("2025-10-29T00:00:00Z", 1, config, policy=policy))
    assert verdict_of(tmp_path, [steps], config).violations == ()
    assert len(good(steps)) > 450


@pytest.mark.pictures
def test_the_commands_plan_verify_and_report_a_cone_from_a_config_file(tmp_path, capsys):
    (tmp_path / "tracker.toml").write_text(STAR_TRACKER)
    options = ["--config", str(tmp_path / "tracker.toml"), "--start", START, "--days", "0.5"]
    assert run(["plan", *options, "--out", str(tmp_path / "plan"), "--json"]) == 0
    result = json.loads(capsys.readouterr().out)
    assert result["summary"]["margins_deg"]["tracker_sun"] >= 0
    assert result["verification"]["margins"]["tracker_sun"]["limit_deg"] == 70
    assert "tracker_sun" in (tmp_path / "plan" / "report.html").read_text()


@pytest.mark.parametrize("policy", POLICIES)
@settings(derandomize=True, deadline=None, max_examples=25)
@given(seed=st.integers(0, 2**32 - 1))
def test_any_cone_is_kept_or_the_failure_names_it(policy, tmp_path_factory, seed):
    random = np.random.default_rng(seed)
    half_deg = float(random.uniform(5, 50))
    cone = {
        "name": "added",
        "axis": random.normal(size=3).tolist(),
        "toward": str(random.choice(["sun", "moon", "zenith", "ram"])),
        "during": str(random.choice(["always", "exposures"])),
        **({"min_deg": half_deg} if random.random() < 0.7 else {"max_deg": 180 - half_deg}),
    }
    config = override(CONFIG, "limits.cones", [cone])
    day = f"2025-09-{random.integers(1, 31):02d}T00:00:00Z"
    try:
        steps = plan(job_at(day, 0.4, config, policy=policy))
    except PlanningError as error:
        steps, cause = None, str(error)
    if steps is None:
        assert "added" in cause
    else:
        assert verdict_of(tmp_path_factory.mktemp("cone"), [steps], config).violations == ()
