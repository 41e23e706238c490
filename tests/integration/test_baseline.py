"""The baseline of `make bench` agrees with the planner on what may be observed."""

import runpy
from dataclasses import replace

import pytest

from deployment import ROOT
from planned import job_at, plan
from sps_common.files.observations import from_steps
from sps_common.model.targets import target_list
from sps_common.model.versions import FLOWN


@pytest.mark.parametrize("start", ["2025-08-15", "2026-08-15"])
def test_it_finds_the_planners_exposures_legal_and_not_half_an_orbit_later(start):
    time_steps = runpy.run_path(str(ROOT / "benchmarks/baseline.py"))["time_steps"]
    steps = plan(job_at(start, 0.2, policy="paper"))
    exposures, timed = from_steps(steps), time_steps(from_steps(steps), FLOWN, None)
    assert timed.steps == sum(bool(step.exposures) for step in steps)
    assert timed.all_sky_targets == target_list(FLOWN).all_sky_size // 2
    for listed in (exposures[exposures.survey > 0], exposures[exposures.survey == 0]):
        with pytest.raises(SystemExit, match="disagree"):
            time_steps(replace(listed, start_s=listed.start_s + 2940), FLOWN, None)
