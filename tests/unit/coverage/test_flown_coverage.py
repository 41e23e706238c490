"""Coverage on the flown list: the pipeline's word, go-backs, half weeks and the two versions."""

import itertools
from dataclasses import replace

import numpy as np
import pytest

from ideal_mission import exposures
from planned import POLICIES, good_indices, plan, verdict_of
from sps_app.covered import covered_exposures
from sps_common.astro.attitude import angles_from_quats, turn_deg
from sps_common.astro.timescale import format_time
from sps_common.errors import InputError
from sps_common.files.config_file import override
from sps_common.files.observations import ORIGINS, from_steps, read_observations
from sps_common.messages.events import PlanRequest
from sps_common.messages.subjects import Key
from sps_common.model.config import Config, Limits
from sps_common.model.targets import target_list
from sps_common.model.versions import FLOWN, IDEALISED
from sps_coverage.ledger import file_format
from sps_coverage.ledger.admission import read_request
from sps_coverage.ledger.core import Ledger
from sps_coverage.ledger.flags import FlagMessage
from sps_coverage.ledger.flown import matched

TARGETS = target_list(FLOWN)
ID = "2025W17_4B_0000_3"
IMAGE = f"level2_{ID}D4_spx_l2b-v12-2025-177.fits"


def holding(index, first_day=0.0, go_back=0):
    """Coverage in which these targets were flown, one after another."""
    index = np.asarray(index)
    listed = exposures(
        *angles_from_quats(TARGETS.all_sky_quats[index]).T,
        survey=TARGETS.survey_of(index),
        day=first_day + np.arange(len(index)) * 130 / 86400,
    )
    ids = np.array([f"2025W17_4B_{n:04d}_3" for n in range(len(index))])
    listed = replace(listed, obs_id=ids, target=TARGETS.numbers[index])
    listed.go_back[:] = go_back
    ledger = Ledger()
    ledger.add_flown(matched(listed, FLOWN)[0])
    return ledger


def observed(ledger):
    return {(one.survey, one.year): one.observed for one in ledger.summary().lists if one.survey}


def report(ledger, issued_us, bad=(), passed=()):
    return ledger.take_flags(FlagMessage(bad, False, issued_us, ("cosmic ray",) * len(bad), passed))


@pytest.mark.parametrize(
    "form",
    [
        ID,
        f"{ID}_4",
        f"{ID}D4",
        IMAGE,
        f"/data/qr2/4/{IMAGE}",
        f"C:\\data\\{IMAGE}.gz",
        f"ivo://x/y?{ID}/D4",
    ],
)
def test_any_form_of_an_id_flags_the_exposure(form):
    ledger = holding([5, 6])
    assert ledger.flag([form]) == ["applied"]
    assert (ledger.summary().glitch, observed(ledger)[1, 0]) == (1, 1)


@pytest.mark.parametrize("form", [f"{ID}D7", f"{ID}D", f"x{ID}", "level2_.fits", "a/" * 300 + ID])
def test_what_is_no_id_is_malformed(form):
    assert holding([5]).flag([form]) == ["malformed"]


def test_an_exposure_counts_again_only_when_none_of_its_images_is_flagged():
    ledger = holding([5])
    ledger.flag([f"{ID}D1", f"{ID}D4"])
    ledger.flag([f"{ID}D4"], retract=True)
    ledger = Ledger.load(ledger.export())
    assert ledger.summary().glitch == 1
    ledger.flag([f"{ID}D1"], retract=True)
    assert ledger.summary().glitch == 0


def test_the_latest_report_wins_in_any_order_if_it_flags():
    words = [{"passed": (ID,)}, {"bad": (ID,)}, {"passed": (ID,)}, {"bad": (ID,)}]
    for order in itertools.permutations(range(4)):
        ledger = holding([5])
        for issued_us in order:
            report(ledger, issued_us, **words[issued_us])
        assert ledger.summary().glitch_reasons == {"cosmic ray": 1}


def test_a_report_takes_back_its_own_flag_and_no_other():
    ledger, other = holding([5, 6]), "2025W17_4B_0001_3"
    ledger.flag([other], issued_us=1)
    report(ledger, 2, bad=(ID, other))
    ledger = Ledger.load(ledger.export())
    assert report(ledger, 3, passed=(ID, other, "2030W01_1A_0001_1")).restored == [ID]
    assert (ledger.summary().glitch, ledger.summary().glitch_reasons) == (1, {"cosmic ray": 1})


@pytest.fixture(scope="module")
def first_year_less_a_season():
    """The file of Surveys 1 and 2, without their targets at longitudes 15° to 45°."""
    lon_deg = angles_from_quats(TARGETS.all_sky_quats[: TARGETS.survey_first[2]])[:, 0]
    return holding(np.flatnonzero((lon_deg < 15) | (lon_deg > 45))).export()


@pytest.mark.parametrize("policy", POLICIES)
def test_go_backs_are_planned_flagged_and_counted_for_their_own_survey(
    first_year_less_a_season, policy, tmp_path
):
    ledger = Ledger.load(first_year_less_a_season)
    before = observed(ledger)
    admission = ledger.admit(PlanRequest(start="2026-08-15", days=0.5, policy=policy))
    snapshot = ledger.snapshot(admission)
    steps = plan(admission.job, snapshot)
    ledger.commit(admission, steps)

    go_backs = [step for step in steps if step.go_back]
    assert {(step.go_back, step.survey) for step in go_backs} == {("go_back_s12", 1)}
    assert all(step.go_back for step in steps if step.survey in (1, 2))
    index = good_indices(go_backs)
    assert len(set(index.tolist())) == len(index) > 10
    assert not snapshot.counts[index].any()
    assert observed(ledger)[1, 0] == before[1, 0] + len(index)
    assert observed(ledger)[4, 1] > 0

    assert verdict_of(tmp_path, [steps]).violations == ()
    assert ',"all_sky,go_back_s12",arrive_to_sci,' in (tmp_path / "plan0.csv").read_text()
    read, made = read_observations(tmp_path / "plan0.csv", FLOWN), from_steps(steps)
    for column in ("survey", "target", "go_back"):
        np.testing.assert_array_equal(getattr(read, column), getattr(made, column))


@pytest.mark.parametrize(
    ("start", "has_some"),
    [
        ("2026-05-11", False),
        ("2026-05-14T12:00", True),
        ("2027-05-27T12:00", True),
        ("2027-05-30", False),
        ("2027-06-07", False),
    ],
)
def test_go_backs_are_for_the_next_year_alone(first_year_less_a_season, start, has_some):
    job = Ledger.load(first_year_less_a_season).admit(PlanRequest(start=start)).job
    assert bool(job.go_back_groups) == has_some


def test_a_survey_that_coverage_hardly_holds_has_no_go_backs():
    assert holding(range(1000)).admit(PlanRequest(period="2026W51_1")).job.go_back_groups == ()


def test_a_flagged_go_back_two_years_on_counts_for_its_first_year():
    for go_back, survey, year in ((1, 1, 0), (0, 5, 2)):
        ledger = Ledger.load(holding([5], first_day=800, go_back=go_back).export())
        assert observed(ledger)[survey, year] == ledger.summary().good == 1


def test_a_period_is_its_half_week_or_what_is_left_of_it():
    def span(ledger, **more):
        job = ledger.admit(PlanRequest(period="2026W51_1", **more)).job
        return job.plan_id, format_time(job.start_s)[:16], format_time(job.end_s)[:16]

    assert span(Ledger()) == ("2026W51_1A", "2026-12-14T00:00", "2026-12-17T12:00")
    assert span(holding([5], first_day=593)) == (
        "2026W51_1A",
        "2026-12-15T00:01",
        "2026-12-17T12:00",
    )
    with pytest.raises(InputError, match="give no start, end or days"):
        span(Ledger(), days=1)


def test_coverage_keeps_its_version_whatever_a_request_assumes():
    old, new = Ledger(), holding([5])
    admission = old.admit(PlanRequest(days=0.02, config=IDEALISED))
    old.commit(admission, plan(admission.job))
    typed = read_request(Key("plan", "a"), b'{"config": {"limits": {"margin_deg": 3}}}')
    built = PlanRequest(config=Config(limits=Limits(margin_deg=3)))
    for ledger, usual in ((old, IDEALISED), (new, FLOWN)):
        assert file_format.parse(ledger.export()).config.version == usual.version
        assert ledger.admit(PlanRequest(reset=("config",))).job.config == usual
        for request in (typed, built):
            assert ledger.admit(request).job.config == override(usual, "limits.margin_deg", 3)
    assert Ledger().admit(typed).job.config.is_flown
    assert not Ledger().admit(built).job.config.is_flown
    with pytest.raises(InputError, match="of config version 1, whose target list"):
        old.admit(PlanRequest(config=override(FLOWN, "all_sky.last_ring_deg", 86)))


@pytest.mark.parametrize("config", [FLOWN, IDEALISED], ids=["flown", "idealised"])
def test_coverage_gives_back_its_exposures_with_their_attitudes(config):
    ledger = Ledger()
    ledger.add_flown(matched(exposures(20, 87, 25, kind=1), config)[0])
    admission = ledger.admit(PlanRequest(start="2025-08-15", days=1.5))
    made = from_steps(steps := plan(admission.job))
    ledger.commit(admission, steps)
    ledger.flag([made.obs_id[made.good][9]])
    listed = covered_exposures(file_format.parse(ledger.export()), "coverage")

    assert (listed.program[0], listed.lat_deg[0], listed.pa_deg[0]) == ("deep_north", 87, 25)
    assert listed.target[1:].tolist() == made.target.tolist()
    off_deg = turn_deg(listed.quats[1:], made.quats)
    assert off_deg[made.survey > 0].max() < 1e-5
    assert np.median(off_deg[made.survey == 0]) < 0.1
    assert off_deg.max() < 1  # a visit may run on into the next day
    assert listed.good.sum() == made.good.sum()
    assert [ORIGINS[one] for one in listed.origin[listed.good][9:11]] == ["flown", "planned"]
