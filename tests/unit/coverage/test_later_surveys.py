"""Surveys 5 and 6, the years after them, and plans that are far from the real survey."""

import json
import warnings
from dataclasses import replace

import jsonschema
import msgspec
import numpy as np
import pytest

from archive_tables import write_archive
from ideal_mission import exposures
from planned import POLICIES, good_indices, plan, verdict_of
from released import V2, V3
from sps_analysis.assess import assess
from sps_app.covered import covered_exposures
from sps_common.astro.attitude import angles_from_quats
from sps_common.astro.timescale import DAY_S
from sps_common.errors import InputError
from sps_common.files.config_file import override
from sps_common.files.observations import from_steps, read_observations, write_observations
from sps_common.files.text import InputWarning
from sps_common.files.time_text import parse_time
from sps_common.messages.events import PlanRequest
from sps_common.model.calendar import mission_surveys, science_start_s
from sps_common.model.names import read_name, target_name
from sps_common.model.targets import target_list
from sps_common.model.versions import FLOWN, IDEALISED
from sps_coverage.ledger import file_format
from sps_coverage.ledger.core import Ledger
from sps_coverage.ledger.flown import matched

TARGETS = target_list(FLOWN)
SYNC = "sps archive sync --state DIR"


def taken(index, start, survey, config=FLOWN):
    """These targets, one after another from a date."""
    targets, index = target_list(config), np.asarray(index)
    first_day = (parse_time(start) - science_start_s(config.mission)) / DAY_S
    angles_deg = angles_from_quats(targets.all_sky_quats[index]).T
    listed = exposures(*angles_deg, survey=survey, day=first_day + np.arange(len(index)) / 660)
    ids = np.array([f"2027W22_1A_{row:04d}_1" for row in range(len(index))])
    return replace(listed, obs_id=ids, target=targets.numbers[index])


def coverage_of(listed, config=FLOWN):
    ledger = Ledger()
    ledger.add_flown(matched(listed, config)[0])
    return Ledger.load(ledger.export())


def observed(ledger):
    lists = ledger.summary().lists
    return {one.survey: one.observed for one in lists if one.survey and one.observed}


def held(ledger):
    return covered_exposures(file_format.parse(ledger.export()), "coverage")


def forbidden_by_release(steps):
    contract = json.loads((V2 / "asyncapi.json").read_text("utf-8"))
    checker = jsonschema.Draft7Validator(contract | {"$ref": "#/components/schemas/Step"})
    payloads = json.loads(msgspec.json.encode(steps))
    return {error.instance for one in payloads for error in checker.iter_errors(one)}


@pytest.mark.parametrize(
    ("config", "days", "last"),
    [(FLOWN, 1, 2), (FLOWN, 760, 4), (IDEALISED, 761, 4), (FLOWN, 761, 6), (FLOWN, 1141.5, 6)],
)
def test_a_mission_has_the_surveys_that_begin_in_it(config, days, last):
    assert mission_surveys(override(config, "mission.days", days)) == tuple(range(1, last + 1))


def test_names_of_every_year_read_back():
    assert target_name("all_sky", 17, 2) == "SPS_000017_S56"
    for year in range(60):
        assert read_name(target_name("all_sky", 17, year)) == ("", 17, year)
    assert [read_name(f"SPS_000017_S{odd}") for odd in ("14", "45", "00", "567")] == [None] * 4


@pytest.mark.parametrize("config", [FLOWN, IDEALISED], ids=["flown", "idealised"])
@pytest.mark.parametrize("policy", POLICIES)
def test_a_plan_into_the_third_year_changes_survey_there(config, policy, tmp_path):
    # The mission's 2027W22_1 starts on 31 May. The idealised mission is a day longer.
    turn_s = parse_time("2027-05-31" if config is FLOWN else "2027-06-01")
    ledger = Ledger()
    request = PlanRequest(start=turn_s - 0.1 * DAY_S, days=0.2, policy=policy, config=config)
    admission = ledger.admit(request)
    steps = plan(admission.job)
    ledger.commit(admission, steps)

    made = from_steps(steps)
    is_later = made.start_s >= turn_s
    assert set(made.survey[~is_later].tolist()) - {0} == {3, 4}
    assert set(made.survey[is_later].tolist()) - {0} == {5, 6}
    for step in steps if config is FLOWN else ():
        assert not step.survey or step.reason.choice.survey == step.survey
    assert set(observed(ledger)) == {3, 4, 5, 6}
    assert forbidden_by_release(steps) == set()
    assert verdict_of(tmp_path, [steps], config).violations == ()
    write_observations(tmp_path / "observations.csv", made)
    with warnings.catch_warnings(action="error", category=InputWarning):
        for name in ("plan0.csv", "observations.csv"):
            read = read_observations(tmp_path / name, config)
            assert read.survey.tolist() == made.survey.tolist()
    assert held(ledger).survey.tolist() == made.survey.tolist()


def test_the_fourth_year_goes_back_to_survey_5_and_says_that_its_own_are_ours(tmp_path):
    lon_deg = angles_from_quats(TARGETS.all_sky_quats[TARGETS.survey_targets(5)])[:, 0]
    ledger = coverage_of(taken(np.flatnonzero((lon_deg < 15) | (lon_deg > 45)), "2027-06-01", 5))
    before = observed(ledger)[5]
    admission = ledger.admit(PlanRequest(start="2028-08-15", days=0.2))
    steps = plan(admission.job, ledger.snapshot(admission))
    ledger.commit(admission, steps)

    go_backs = [step for step in steps if step.go_back]
    assert {(step.go_back, step.survey) for step in go_backs} == {("go_back_s56", 5)}
    assert observed(ledger)[5] == before + len(good_indices(go_backs)) > before
    assert 8 in observed(ledger)
    assert set(observed(ledger)) <= {5, 7, 8}
    assert "Surveys 7 and 8 are SPS's own" in admission.notices[-1].message
    assert forbidden_by_release(steps) == {"go_back_s56"}
    assert verdict_of(tmp_path, [steps]).violations == ()
    read, made = read_observations(tmp_path / "plan0.csv", FLOWN), from_steps(steps)
    for listed in (read, held(ledger)[-len(made) :]):
        assert listed.survey.tolist() == made.survey.tolist()
        assert listed.go_back.tolist() == made.go_back.tolist()
    assert [one.code for one in ledger.admit(PlanRequest()).notices] == ["past_calendar"]


@pytest.mark.parametrize(
    ("start", "flag", "survey"),
    [
        ("2025-12-22", "go_back_s56", 5),
        ("2027-12-22", "all_sky", 5),
        ("2027-12-22", "go_back_s12", 1),
        ("2028-12-22", "all_sky", 5),
        ("2028-12-22", "go_back_s12", 1),
        ("2029-12-22", "all_sky", 9),
        ("2029-12-22", "go_back_s56", 5),
    ],
)
def test_a_flag_or_else_the_date_gives_the_survey_and_coverage_keeps_it(
    tmp_path, start, flag, survey
):
    lon_deg, lat_deg, pa_deg = angles_from_quats(TARGETS.all_sky_quats[40])
    rows = (
        f"{start}T00:0{minute}:00,{flag},{event},{lon_deg},{lat_deg},{pa_deg}\n"
        for minute, event in ((0, "arrive_to_sci"), (2, "depart_for_slew"))
    )
    header = "time,SciFlag,EngFlag,TargetLon,TargetLat,PositionAngle\n"
    (tmp_path / "plan.csv").write_text(header + "".join(rows))
    listed = read_observations(tmp_path / "plan.csv", FLOWN)
    assert (listed.survey.tolist(), listed.target.tolist()) == ([survey], [40])
    assert observed(ledger := coverage_of(listed)) == {survey: 1}
    assert held(ledger).survey.tolist() == [survey]


@pytest.mark.parametrize("start", ["2027-05-25", "2027-08-01"], ids=["early", "on time"])
def test_the_archives_s56_names_count_for_surveys_5_and_6(tmp_path, start):
    write_archive(tmp_path / "a.csv", taken([40, TARGETS.survey_first[1]], start, [5, 6]))
    with warnings.catch_warnings(action="error", category=InputWarning):
        listed = read_observations(tmp_path / "a.csv", FLOWN)
    assert observed(coverage_of(listed)) == {5: 1, 6: 1}
    assert not listed.go_back.any()


def test_the_assumed_list_is_never_trusted_in_silence(tmp_path):
    (tmp_path / "a.csv").write_text("obs_id,t_min,target_name\nA,61600,SPS_000040_S56\n")
    with pytest.warns(InputWarning, match="1 exposure placed by name alone, on the list that SPS"):
        read_observations(tmp_path / "a.csv", FLOWN)
    # Were the mission to fly the second list again, these would be no go-backs to Survey 3.
    write_archive(tmp_path / "b.csv", taken([TARGETS.survey_first[2] + 40], "2027-08-01", 5))
    with pytest.warns(InputWarning, match="not where the target's name puts it"):
        listed = read_observations(tmp_path / "b.csv", FLOWN)
    assert (listed.survey.tolist(), listed.go_back.tolist()) == ([5], [0])


def test_a_third_year_that_a_release_filed_under_surveys_1_and_2_opens_as_5_and_6():
    ledger = Ledger.load((V3 / "older-third-year.json.gz").read_bytes())
    assert {step.survey for step in ledger.plans[-1].steps} == {None, 1, 2}
    with pytest.warns(InputWarning, match="a later one with the same targets, as Survey [56] for"):
        listed = read_observations(V3 / "older-third-year.csv", FLOWN)
    assert set(observed(ledger)) == {5, 6}
    assert held(ledger).survey.tolist() == listed.survey.tolist()


def test_a_survey_that_is_not_due_is_refused(tmp_path):
    write_observations(tmp_path / "a.csv", taken([40], "2025-08-15", 9))
    with pytest.raises(InputError, match="line 2: survey '9' is not one of the mission's 6"):
        read_observations(tmp_path / "a.csv", FLOWN)


def test_an_assessment_keeps_the_years_apart():
    listed = taken([*range(17), *range(34)], "2027-06-01", [1] * 17 + [5] * 34)
    found = assess(listed, FLOWN)
    assert [(one.survey, one.good_exposures) for one in found.surveys] == [
        (1, 17), (2, 0), (3, 0), (4, 0), (5, 34), (6, 0),
    ]  # fmt: skip
    first, fifth = (found.surveys[place].completeness_percent for place in (0, 4))
    assert fifth == pytest.approx(2 * first, rel=0.1)
    assert [one.surveys for one in found.half_channel] == [(1, 3), (2, 4)]


@pytest.mark.parametrize(
    ("start", "said"),
    [
        ("2025-05-04", []),
        ("2026-12-24", ["nothing of the 602 days before"]),
        ("2028-06-12", ["nothing of the 1,138 days before"]),
        ("2031-01-01", ["nothing of the 2,071 days before", "Surveys 11 and 12 are SPS's own"]),
    ],
)
def test_a_plan_on_empty_coverage_is_told_how_to_get_the_real_one(start, said):
    notices = Ledger().admit(PlanRequest(start=start)).notices
    assert all(words in one.message for words, one in zip(said, notices, strict=True))
    assert sum(SYNC in one.message for one in notices) == bool(said)
    assert {one.code for one in notices} <= {"gap_before"}  # which every release knows


def test_coverage_that_is_only_as_far_behind_as_the_archive_gets_no_such_notice():
    ledger = coverage_of(taken([40], "2026-11-14", 1))
    for start, is_told in (("2026-12-24", False), ("2027-03-01", True)):
        notices = ledger.admit(PlanRequest(start=start)).notices
        assert any(SYNC in one.message for one in notices) == is_told
