"""The nominal orbit is flown only if its height and period agree."""

import re

import pytest

import orbit_files
import sps
from sps_cli.main import run

AXIS, RATE = "orbit.semi_major_axis_km", "orbit.revolutions_per_day"


@pytest.mark.parametrize("change", [{AXIS: 7250}, {AXIS: 6900}, {RATE: 14.2}])
def test_a_mismatch_is_refused_with_values_that_work(change):
    with pytest.raises(sps.InputError, match="height and period disagree") as refusal:
        sps.plan(days=0.1, config=change)
    rate, axis = re.search(r"per_day = ([\d.]+),.* (\d+) km", refusal.value.cause).groups()
    cure = {RATE: float(rate)} if AXIS in change else {AXIS: float(axis)}
    assert sps.verify(sps.plan(days=0.1, config=change | cure)).ok


@pytest.mark.parametrize(("accepted_km", "refused_km"), [(7073, 7075), (6981, 6979)])
def test_the_largest_mismatch_that_is_accepted_passes_the_checker(
    accepted_km, refused_km, tmp_path
):
    outages = tmp_path / "outages.csv"
    outages.write_text("start_utc,end_utc\n2025-05-01T02:00,2025-05-01T08:00\n")
    made = sps.plan(days=0.5, outages=outages, config={AXIS: accepted_km})
    assert sps.verify(made).violations == ()
    with pytest.raises(sps.InputError, match="disagree"):
        sps.plan(config={AXIS: refused_km})


def test_work_on_a_predict_ignores_the_nominal_orbit(tmp_path):
    (tmp_path / "orbit.tle").write_text(orbit_files.tle())
    made = sps.plan(days=0.1, orbit=tmp_path / "orbit.tle", config={AXIS: 7250})
    out = tmp_path / "plan"
    assert sps.plan(after=made, days=0.1).write(out).ok
    assert sps.verify(made).ok
    assert run(["explain", str(out), "--target", "5"]) == 0
    config = ["--config", str(out / "config.toml")]
    assert run(["targets", "--deep", "--out", str(tmp_path / "deep.csv"), *config]) == 0
