"""`sps explain`, held against the verifier, the plan's own choices and astropy's geometry."""

import json
import re
import shutil
from functools import partial
from pathlib import Path

import msgspec
import numpy as np
import pytest
from astropy import units
from astropy.coordinates import SkyCoord

import orbit_files
import sps
from handmade import read_rows
from sps_analysis.explain.rivals import passed_over
from sps_app.inputs import read_orbit
from sps_cli.main import run
from sps_common.astro.attitude import X, compose, quats_from_angles, turn_about
from sps_common.astro.timescale import DAY_S, format_time
from sps_common.files.config_file import dump_config
from sps_common.files.plan_file import write_plan
from sps_common.model.names import target_name
from sps_common.model.targets import target_list
from sps_common.model.versions import FLOWN
from sps_ephemeris.core import sky_at

PAGE = Path(__file__).parents[2] / "docs" / "explain.md"
TARGETS = target_list(FLOWN)
EXPOSURE_S = FLOWN.timing.exposure_s


def name_of(index):
    survey = TARGETS.survey_of(index)
    return target_name(
        "all_sky" if survey else "deep_north", TARGETS.numbers[index], (survey - 1) // 2
    )


class Folder:
    """A plan's folder without its report, which is slow to draw."""

    def __init__(self, path, orbit=None, **options):
        made = sps.plan(orbit=orbit, **options)
        self.path, self.orbit, self.steps = path, orbit, made.steps
        self.visits = [step for step in made.steps if step.exposures]
        sky = partial(sky_at, read_orbit(orbit, made.config))
        write_plan(path / "plan.csv", made.steps, sky, made.config)
        (path / "steps.jsonl").write_bytes(msgspec.json.Encoder().encode_lines(made.steps))
        (path / "config.toml").write_text(dump_config(made.config))


@pytest.fixture(scope="module")
def lookahead(tmp_path_factory):
    path = tmp_path_factory.mktemp("lookahead")
    (path / "outages.csv").write_text("start_utc,end_utc\n2025-05-01T04:00,2025-05-01T04:40\n")
    return Folder(path, days=0.5, policy="lookahead", outages=path / "outages.csv")


@pytest.fixture(scope="module")
def paper(tmp_path_factory):
    path = tmp_path_factory.mktemp("paper")
    (path / "orbit.tle").write_text(orbit_files.tle())
    return Folder(path, path / "orbit.tle", start="2025-08-15", days=0.5, policy="paper")


@pytest.fixture
def say(capsys):
    def call(folder, *arguments, status=0):
        path = getattr(folder, "path", folder)
        assert run(["explain", str(path), *map(str, arguments)]) == status, capsys.readouterr()
        return capsys.readouterr().out

    return call


@pytest.fixture
def ask(say):
    return lambda *arguments, status=0: json.loads(say(*arguments, "--json", status=status))


@pytest.fixture
def why_not(ask):
    def call(folder, target, time_s, *options):
        answer = ask(folder, "--target", target, "--time", format_time(time_s), *options)
        return answer | {
            "codes": {one["code"]: one["message"] for one in answer["causes"]},
            "checks": {one["limit"]: one for one in answer["checks"]},
        }

    return call


@pytest.fixture
def verdict_on(tmp_path):
    def call(attitude, start_s, orbit=None):
        row = [format_time(start_s), *map(str, attitude.values())]
        (tmp_path / "one.csv").write_text(f"start_utc,{','.join(attitude)}\n{','.join(row)}\n")
        return sps.verify(tmp_path / "one.csv", orbit=orbit)

    return call


def test_a_step_is_found_by_number_exposure_or_time(ask, paper):
    step = paper.visits[7]
    obs_id = step.exposures[-1].obs_id
    answer = ask(paper, "--step", step.seq)
    assert answer["step"]["seq"] == step.seq
    assert ask(paper, "--exposure", obs_id) == answer
    assert ask(paper, "--exposure", f"{obs_id}_{len(step.exposures)}") == answer
    assert ask(paper, "--time", format_time(step.end_s - 0.01)) == answer
    assert ask(paper, "--time", format_time(step.end_s + 0.01))["step"]["seq"] == step.seq + 1


def test_every_rule_and_term_in_use_has_words_and_is_in_the_manual(say, paper, lookahead):
    examples = {step.reason.rule: (one, step) for one in (paper, lookahead) for step in one.steps}
    assert {"figure_of_merit", "best_sequence", "downlink", "outage"} <= examples.keys()
    for rule, (folder, step) in examples.items():
        text = say(folder, "--step", step.seq)
        assert "this version" not in text.lower()
        for name in (rule, *(step.reason.choice.terms if step.reason.choice else ())):
            assert name in text
            assert f"`{name}`" in PAGE.read_text()
        assert len(re.findall(r"(?m)^runner-up  ", text)) == len(step.reason.runners_up)


def test_a_runner_up_that_leads_on_the_shared_terms_is_owned_up_to(say, lookahead):
    def lead_s(step):
        shared = sum(step.reason.choice.terms.values()) - step.reason.choice.terms["later_visits"]
        return max(sum(one.terms.values()) for one in step.reason.runners_up) - shared

    rivalled = [step for step in lookahead.visits if step.reason.runners_up]
    behind, ahead = max(rivalled, key=lead_s), min(rivalled, key=lead_s)
    text = " ".join(say(lookahead, "--step", behind.seq).split())
    assert f"leads on the shared terms by {lead_s(behind):.1f} s" in text
    assert "Only the chosen visit has later_visits" in text
    assert "no runner-up leads" in " ".join(say(lookahead, "--step", ahead.seq).split())


def test_a_rule_and_a_term_from_another_version_still_print(say, paper, tmp_path):
    shutil.copytree(paper.path, tmp_path, dirs_exist_ok=True)
    text = (tmp_path / "steps.jsonl").read_text().replace("figure_of_merit", r"{new}\u001b[2J")
    (tmp_path / "steps.jsonl").write_text(text.replace("time_left", "luck"))
    step = next(one for one in paper.visits if one.reason.rule == "figure_of_merit")
    said = say(tmp_path, "--step", step.seq)
    assert r"{new}\x1b[2J" in said
    assert f"{step.reason.choice.terms['time_left']:.3f}" in said
    assert "luck" in said


@pytest.mark.parametrize(
    "target",
    [
        *np.random.default_rng(6).integers(TARGETS.all_sky_size, size=6),
        TARGETS.size - 150,
        TARGETS.size - 5,
    ],
)
def test_the_verifier_agrees_on_the_angles_and_on_when_a_target_opens(
    why_not, verdict_on, lookahead, target
):
    time_s = lookahead.steps[0].start_s + 9000
    target = name_of(target)
    answer = why_not(lookahead, target, time_s)
    verdict = verdict_on(answer["attitude"], time_s)
    assert answer["legal"] == verdict.ok
    assert answer["codes"].keys() & verdict.margins.keys() == verdict.violation_counts.keys()
    for name, margin in verdict.margins.items():
        assert answer["checks"][name]["margin_deg"] == pytest.approx(margin.margin_deg, abs=0.002)

    window = answer["next_open"]
    legal_at = lambda start_s: verdict_on(window["attitude"], start_s).ok  # noqa: E731
    assert legal_at(window["start_s"])
    assert legal_at(window["last_start_s"] - 0.01)
    assert not legal_at(window["last_start_s"] + 0.3)
    assert answer["legal"] or not legal_at(window["start_s"] - 1.3)


def test_no_window_is_missed_that_the_planner_used(why_not, paper):
    for step in paper.visits[5::16]:
        exposure = step.exposures[-1]
        early = why_not(paper, exposure.target, exposure.start_s - 1500)
        assert early["next_open"]["start_s"] <= exposure.start_s
        assert exposure.start_s <= early["next_open"]["last_start_s"]

        taken = why_not(paper, exposure.target, exposure.start_s)
        assert (list(taken["codes"]), taken["legal"]) == (["planned"], True)
        if step.start_s > paper.steps[0].start_s + FLOWN.limits.power_window_s:
            power_deg = taken["checks"]["power"]["angle_deg"]
            assert power_deg == pytest.approx(step.mean_panel_deg, abs=0.03)


def test_a_deep_target_has_the_attitude_that_the_planner_gave_it(why_not, lookahead):
    exposure = next(one for one in lookahead.visits if one.field == "deep_south").exposures[0]
    attitude = why_not(lookahead, exposure.target, exposure.start_s)["attitude"]
    # The dither is 3″, which near the pole is more in longitude and position angle.
    assert attitude == pytest.approx(msgspec.to_builtins(exposure.attitude), abs=0.02)


def test_the_plan_itself_gives_causes(why_not, lookahead, paper):
    done = next(one for one in paper.visits if one.survey and not one.exposures[0].saa).exposures[0]
    again = why_not(paper, done.target, done.start_s + 5863)
    assert done.obs_id in again["codes"]["already_observed"]

    lost = next(one for step in paper.visits for one in step.exposures if one.saa)
    assert "saa" in why_not(paper, 0, lost.start_s)["codes"]
    assert "saa" not in why_not(paper, 0, done.start_s)["codes"]
    usable = why_not(paper, lost.target, lost.start_s, "--orbit", paper.orbit)["next_usable"]
    assert usable["start_s"] > lost.start_s

    contact = next(one for one in paper.steps if one.kind == "contact")
    assert contact.station in why_not(paper, 0, contact.end_s - 10)["codes"]["contact"]
    assert "contact" not in why_not(paper, 0, contact.end_s + 1)["codes"]
    assert "outage" in why_not(lookahead, 0, lookahead.steps[0].start_s + 4.3 * 3600)["codes"]

    cap = TARGETS.group_first[TARGETS.ring_groups]
    assert "polar_cap" in why_not(paper, name_of(cap), done.start_s)["codes"]
    assert "polar_cap" not in why_not(paper, name_of(cap - 1), done.start_s)["codes"]


def test_a_legal_runner_up_is_outscored(why_not, paper):
    for step in paper.visits:
        if step.reason.rule == "figure_of_merit" and step.reason.runners_up:
            rival = step.reason.runners_up[0]
            answer = why_not(paper, rival.target, step.exposures[0].start_s + 60)
            if "outscored" in answer["codes"]:
                break
    assert answer["legal"]
    assert (
        f"{rival.score:.4g} against {step.reason.choice.score:.4g}" in answer["codes"]["outscored"]
    )


def test_a_legal_target_may_be_out_of_reach_or_left_for_its_neighbour(paper):
    step = next(one for one in paper.visits if one.survey and len(one.exposures) > 1)
    here = quats_from_angles(*msgspec.structs.astuple(step.origin))
    away = compose(here, turn_about(X, 35))  # 78 s by the slew table
    just_s = step.start_s + 78 + EXPOSURE_S
    stranger = TARGETS.survey_targets(3).start
    assert passed_over(stranger, away, just_s - 0.1, step, FLOWN).code == "out_of_reach"
    assert passed_over(stranger, away, just_s + 0.1, step, FLOWN).code == "not_chosen"
    neighbour = TARGETS.index_of(step.exposures[-1].target, step.survey)
    assert passed_over(neighbour, away, just_s, step, FLOWN).code == "same_group"


def test_a_tighter_power_limit_is_named(why_not, paper, tmp_path):
    shutil.copytree(paper.path, tmp_path, dirs_exist_ok=True)
    (tmp_path / "config.toml").write_text("limits.power_deg = 10")
    assert "below 8°" in why_not(tmp_path, 0, paper.visits[-1].start_s - 200)["codes"]["power"]


def test_a_target_of_the_other_year_waits_for_its_survey(why_not, verdict_on, lookahead):
    start_s = lookahead.steps[0].start_s
    answer = why_not(lookahead, "SPS_030000_S34", start_s)
    assert "2026-05-14T12:00:00Z" in answer["codes"]["survey_year"]
    usable = answer["next_usable"]
    assert answer["next_open"]["start_s"] < start_s + 378.5 * DAY_S <= usable["start_s"]
    assert verdict_on(usable["attitude"], usable["start_s"]).ok


def test_beyond_a_plan_made_on_a_predict_needs_that_predict(ask, why_not, verdict_on, paper):
    target, end_s = paper.visits[-1].exposures[0].target, paper.steps[-1].end_s
    alone = why_not(paper, target, end_s - EXPOSURE_S - 1)
    assert alone["searched_until_utc"][:19] == format_time(end_s)[:19]
    later = ("--target", target, "--time", format_time(end_s + 1000))
    assert "give --orbit" in ask(paper, *later, status=2)["error"]["message"]
    answer = ask(paper, *later, "--orbit", paper.orbit)
    window = answer["next_open"]
    assert (answer["causes"][-1]["code"], window["in_plan"]) == ("outside_plan", False)
    assert verdict_on(window["attitude"], window["start_s"], paper.orbit).ok


@pytest.mark.parametrize(
    ("wide_deg", "spectral_arcmin", "channels"),
    [
        (0, 0, [26, 77]),
        (0, 5, [25, 76]),  # past the edge of channel 9 only because the channels are bowed
        (-3.9, -7.5 * 11.8, [51, 102]),
        (3.83, 8 * 11.8 - 3, [1, 52]),
        (1.9, 0, []),  # between two fields
        (0, 9.5 * 11.8, []),
    ],
)
def test_a_position_placed_in_a_channel_is_found_there(
    ask, lookahead, wide_deg, spectral_arcmin, channels
):
    exposure = next(one for one in lookahead.visits if one.survey == 1).exposures[0]
    # At PA 0 the wide axis points east and the spectral axis north.
    angles = exposure.attitude.lon_deg, exposure.attitude.lat_deg
    boresight = SkyCoord(*angles, unit="deg", frame="barycentricmeanecliptic")
    place = boresight.directional_offset_by(0 * units.deg, spectral_arcmin * units.arcmin)
    place = place.directional_offset_by(90 * units.deg, wide_deg * units.deg)
    answer = ask(lookahead, "--lon", place.lon.deg, "--lat", place.lat.deg)
    seen = [one for one in answer["exposures"] if one["obs_id"] == exposure.obs_id]
    assert [channel for one in seen for channel in one["channels"]] == channels
    if (wide_deg, spectral_arcmin) == (0, 0):
        assert answer["nearest_targets"][0]["target"] == exposure.target
        assert [one["wavelength_um"] for one in seen] == pytest.approx([1.336, 4.094], abs=1e-3)

    ra, dec = place.icrs.to_string("hmsdms", sep=":").split()
    again = ask(lookahead, "--ra", ra, "--dec", dec)["exposures"]
    assert [one["channels"] for one in again] == [one["channels"] for one in answer["exposures"]]
    assert answer["ra_deg"] == pytest.approx(place.icrs.ra.deg, abs=1e-4)


def test_exposures_in_the_saa_are_listed_but_cover_nothing(ask, paper):
    lost = next(step for step in paper.visits if all(one.saa for one in step.exposures))
    answer = ask(paper, "--lon", lost.attitude.lon_deg, "--lat", lost.attitude.lat_deg)
    statuses = {one["obs_id"]: one["status"] for one in answer["exposures"]}
    assert statuses[lost.exposures[0].obs_id] == "saa"
    good = [one["channels"] for one in answer["exposures"] if one["status"] == "good"]
    assert set(answer["channels"]) == {channel for pair in good for channel in pair}


def test_the_manuals_commands_run(say, lookahead):
    commands = re.findall(r"(?m)^sps explain out/week (.*)$", PAGE.read_text())
    assert commands
    assert all(say(lookahead, *arguments.split()) for arguments in commands)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("", "ask one question"),
        ("--step 1 --target 3", "ask one question"),
        ("--ra 10 --lat 10", "ask one question"),
        ("--step 0", "steps 1 to"),
        ("--exposure x", "no exposure 'x'"),
        ("--time 2024-01-01", "outside the plan"),
        ("--target -1", "no target -1"),
        ("--ra nan --dec 0", "--ra 'nan'"),
        ("--ra 25:00:00 --dec 0", "--ra '25:00:00'"),
        ("--lon 10 --lat 91", "not from -90° to 90°"),
    ],
)
def test_a_bad_question_is_refused(ask, paper, arguments, cause):
    assert cause in ask(paper, *arguments.split(), status=2)["error"]["message"]


@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        (lambda lines: lines[:-1], "not the steps of"),
        (lambda lines: lines[:3] + lines[4:], "line 4: step 4 is missing"),
        (lambda lines: [lines[0], lines[1][:50]], "line 2: not a step"),
        (lambda lines: [lines[0].replace('"version":1', '"version":2')], "$.version"),
        (lambda _: [], "no step"),
    ],
)
def test_damaged_steps_are_refused(ask, paper, tmp_path, damage, cause):
    shutil.copy(paper.path / "plan.csv", tmp_path)
    assert "steps.jsonl: no such file" in ask(tmp_path, "--step", 1, status=2)["error"]["message"]
    lines = (paper.path / "steps.jsonl").read_text().splitlines()
    (tmp_path / "steps.jsonl").write_text("\n".join(damage(lines)))
    assert cause in ask(tmp_path, "--step", 1, status=2)["error"]["message"]


def test_a_simulations_plan_has_its_config_and_its_glitches(tmp_path, monkeypatch, ask, capsys):
    (tmp_path / "own.toml").write_text("mission.period_days = 0.125\nfocal_plane.channels = 15\n")
    options = ["--days", "0.25", "--glitch-rate", "0.3", "--policy", "paper", "--write-plans"]
    out = tmp_path / "out"
    assert (
        run(["simulate", "--out", str(out), "--config", str(tmp_path / "own.toml"), *options]) == 0
    )
    capsys.readouterr()
    fates = {row["obs_id"]: row for row in read_rows(out / "observations.csv")}
    last = max(out.glob("plans/*"))
    monkeypatch.chdir(last)
    glitch = [row for row in fates.values() if row["status"] == "glitch"][-1]
    for plan in (last, Path("plan.csv")):
        answer = ask(plan, "--lon", glitch["lon_deg"], "--lat", glitch["lat_deg"])
        statuses = {one["obs_id"]: one["status"] for one in answer["exposures"]}
        assert statuses[glitch["obs_id"]] == "glitch"
        assert statuses == {obs_id: fates[obs_id]["status"] for obs_id in statuses}
        assert answer["channel_count"] == 6 * 15
