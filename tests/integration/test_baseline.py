"""The baseline of `make bench` agrees with the planner on what may be observed."""

import runpy
from dataclasses import replace

import pytest

from deployment import ROOT
from planned import job_at, plan
from sps_common.files.observations import from_steps
from sps_common.model.targets import target_list
from sps_common.model.versions import FLOWN


@pytest.mark.parametrize("surveys", [1, 2])
def test_it_finds_the_planners_exposures_legal_and_not_half_an_orbit_later(surveys):
    step_cost_s = runpy.run_path(str(ROOT / "benchmarks/baseline.py"))["step_cost_s"]
    exposures = from_steps(plan(job_at("2025-08-15", 0.2, policy="paper")))
    step_cost_s.__globals__["STEPS"] = len(exposures)  # any more would only repeat some
    size, _ = step_cost_s(exposures, FLOWN, surveys)
    assert size == surveys * target_list(FLOWN).all_sky_size // 4
    with pytest.raises(SystemExit, match="disagree"):
        step_cost_s(replace(exposures, start_s=exposures.start_s + 2940), FLOWN, surveys)
