from functools import cache, partial

import numpy as np
import pytest

import orbit_files
from orbit_files import END_S, START_S
from sps_app.pipeline import plan_steps
from sps_common.files.plan_file import write_plan
from sps_common.model.config import Config
from sps_common.model.jobs import CoverageSnapshot, PlanJob
from sps_common.model.targets import target_list
from sps_ephemeris.core import sky_at
from sps_verify import verify_files

CONFIG = Config()


@cache
def orbit_in(form):
    return orbit_files.load(orbit_files.FORMS[form]())


@pytest.mark.parametrize("form", orbit_files.FORMS)
def test_a_plan_made_from_one_form_verifies_against_every_other(form, tmp_path):
    job = PlanJob(plan_id="2025W33_2A", start_s=START_S, end_s=END_S, config=CONFIG)
    snapshot = CoverageSnapshot(np.zeros(target_list(CONFIG).size, int))
    steps, path = list(plan_steps(orbit_in(form), job, snapshot)), tmp_path / "plan.csv"
    assert sum(len(step.exposures) for step in steps) > 100
    assert any(step.kind == "contact" for step in steps)
    write_plan(path, steps, partial(sky_at, orbit_in(form)), CONFIG)
    for other in orbit_files.FORMS:
        verdict = verify_files([path], CONFIG, partial(sky_at, orbit_in(other)))
        assert verdict.ok, (other, verdict.violations)
    elsewhere = orbit_files.load(orbit_files.tle(anomaly=296.0))
    assert not verify_files([path], CONFIG, partial(sky_at, elsewhere)).ok
