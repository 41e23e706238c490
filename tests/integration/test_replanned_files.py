"""Verify, assess, report, export and diff, on plans with their replans."""

import html
import json
import shutil
from collections import Counter
from functools import partial
from itertools import permutations
from pathlib import Path

import numpy as np
import pytest
from astropy.table import Table
from msgspec.structs import replace

from handmade import read_rows, write_rows
from replans import Survey, change_notes
from sps_cli.main import run
from sps_common.files.config_file import override
from sps_common.files.plan_file import write_plan
from sps_common.files.text import InputWarning
from sps_common.files.time_text import parse_time
from sps_common.messages.events import Basis, OutageSpan, PredictUsed
from sps_common.model.config import Config
from sps_common.model.jobs import Notice
from sps_ephemeris.core import sky_at
from sps_ephemeris.nominal import nominal_orbit
from sps_verify import trace_files

CONFIG = Config()
PERIOD_S = 5863.0


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    """Plans 1, 2 and 3; 2b from the end of a contact in 2; 2c from within 2b; 2d from before 2b."""
    survey = Survey(tmp_path_factory.mktemp("survey"))
    survey.plan("1", days=0.15)
    survey.plan("2-other", days=0.5, policy="paper", dry_run=True)
    second = survey.plan("2", days=0.5)
    survey.plan("3", days=0.1)
    start_s = next(step.end_s for step in second if step.kind == "contact")
    outage = OutageSpan(start=start_s + 3000, end=start_s + 6000)
    survey.plan("2b-other", replan=True, start=start_s, policy="paper", dry_run=True)
    replan = survey.plan("2b", replan=True, start=start_s, outages=(outage,))
    survey.plan("2c", replan=True, start=replan[-6].start_s, policy="paper")
    survey.plan("2d", replan=True, start=second[2].start_s, policy="paper")
    return survey


@pytest.fixture
def survey(made, tmp_path, monkeypatch):
    """The same, with a copy of its folders as the working directory."""
    shutil.copytree(made.root, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    return made


@pytest.fixture
def sps(capsys):
    def json_of(*arguments, status=0):
        assert run([*map(str, arguments), "--json"]) == status
        return json.loads(capsys.readouterr().out)

    return json_of


def said(result, words):
    return sum(words in note for note in result["notes"])


def without_plan_json():
    for path in Path().glob("*/plan.json"):
        path.unlink()


def page_text(path):
    return html.unescape(Path(path).read_text(encoding="utf-8"))


@pytest.mark.parametrize("released", [False, True])
@pytest.mark.parametrize("file", ["", "plan.csv", "observations.csv"])
def test_a_replan_supersedes_the_tail_of_its_plan(survey, sps, file, released):
    if released:
        without_plan_json()
    flown = survey.exposure_ids("1", "2", "2b")
    withdrawn = len(set(survey.exposure_ids("2")).difference(flown))
    for names in list(permutations(("1", "2", "2b")))[::2]:
        paths = [Path(name, file) for name in names]
        verdict, assessed = sps("verify", *paths), sps("assess", *paths)
        exported = sps("export", *paths, "--out", "all.ecsv")
        assert verdict["exposures"] == assessed["exposures"] == len(flown)
        assert Table.read("all.ecsv")["obs_id"].tolist() == flown
        for result in (verdict, assessed, exported):
            assert said(result, f"Left out: {withdrawn} exposures") == 1
            assert said(result, "as their rows show") == released


@pytest.mark.pictures
def test_one_page_and_one_attitude_file_show_the_timeline_in_force(survey, sps):
    first, second, replan = (survey.steps[name] for name in ("1", "2", "2b"))
    notices = (Notice("a", second[0].start_s, "stands"), Notice("b", second[-1].start_s, "is void"))
    change_notes(Path("2"), notices=notices)
    result = sps("report", "2b", "3", "2/observations.csv", "1/plan.csv")
    assert result["files"] == ["2b/timeline.html"]
    page = page_text("2b/timeline.html")
    assert f"Plans {first[0].plan_id}, {second[0].plan_id}, {replan[0].plan_id}<" in page
    assert "<strong>No violation</strong>" in page
    assert all(note in page for note in result["notes"])
    assert (said(result, "supersedes"), "stands" in page, "is void" in page) == (2, True, False)

    def records(*plans):
        sps("export", *plans, "--out", "out.aem")
        lines = Path("out.aem").read_text().split("DATA_START\n")[1].splitlines()[:-1]
        return {line.split()[0]: np.abs(np.array(line.split()[1:], float)) for line in lines}

    kept = {time: one for time, one in records("2").items() if time < replan[0].start_utc[:-1]}
    expected, found = records("1") | kept | records("2b"), records("2b", "1", "2")
    assert list(found) == list(expected)
    np.testing.assert_allclose(list(found.values()), list(expected.values()), atol=1e-9)


@pytest.mark.parametrize(
    ("given", "left"),
    [
        ("3 2b 2 1", "1 2 2b"),
        ("2c 1 2b 3 2", "1 2 2b 2c"),
        ("1 2 3 2b 2c 2d", "1 2 2d"),
        ("1 2 2d", "1 2 2d"),
    ],
)
def test_replans_of_replans_and_plans_superseded_whole(survey, sps, given, left):
    given, left = given.split(), left.split()
    verdict = sps("verify", *given)
    assert verdict["files"] == [f"{name}/plan.csv" for name in left]
    assert said(verdict, " whole.") == len(given) - len(left)
    assert sps("assess", *given)["exposures"] == len(survey.exposure_ids(*left))


@pytest.mark.parametrize("released", [False, True])
@pytest.mark.parametrize("given", ["2 2-other", "2b 2b-other", "2-other 2d"])
def test_alternatives_are_not_a_plan_and_its_replan(survey, sps, given, released):
    if released:
        without_plan_json()
    verdict = sps("verify", *given.split(), status=1)
    assert "continuity" in verdict["violation_counts"]
    assert not said(verdict, "Left out")
    assert said(verdict, "is not the plan that") == (given == "2-other 2d" and not released)
    for command in (("report",), ("export", "--out", "both.aem")):
        assert "not one timeline" in sps(*command, *given.split(), status=2)["error"]["message"]


def test_nothing_is_inferred_from_a_start_in_another_attitude(survey, sps):
    without_plan_json()
    rows = read_rows(Path("2b/plan.csv"))
    rows[0]["PositionAngle"] = float(rows[0]["PositionAngle"]) + 0.005
    write_rows(Path("2b/plan.csv"), rows)
    verdict = sps("verify", "2", "2b", status=1)
    assert "before 2/plan.csv ends" in verdict["violations"][0]["message"]


@pytest.mark.parametrize(
    ("source", "names", "cause"),
    [
        ("2d", "plan.json", "it is of plan"),
        ("2b-other", "plan.json", "its digest is not"),
        ("2b-other", "plan.json steps.jsonl", "these are not the steps of"),
    ],
)
def test_a_plan_json_of_another_plan_is_named_and_not_applied(survey, sps, source, names, cause):
    for name in names.split():
        shutil.copy(Path(source, name), "2b")
    verdict = sps("verify", "2", "3", "2b", status=1)
    assert "3/plan.csv" in verdict["files"]
    assert said(verdict, "2b/plan.json is ignored") == said(verdict, cause) == 1


def test_some_other_plan_json_does_not_stop_a_report(survey, sps):
    Path("1/plan.json").write_text('{"ok": true}')
    assert said(sps("report", "1"), "1/plan.json is ignored: not the notes of a plan")


def test_export_fills_no_gap_and_replaces_no_plan(survey, sps):
    assert "after 1/plan.csv ends" in str(sps("export", "1", "3", "--out", "a.bc", status=2))
    sps("export", "1", "3", "--out", "a.fits")
    assert len(Table.read("a.fits")) == len(survey.exposure_ids("1", "3"))
    refused = sps("export", "3", "2b", "--out", "3/plan.csv", "--format", "aem", status=2)
    assert "would write over an input" in refused["error"]["message"]


def moved_orbit(ahead_s):
    phase_deg = (CONFIG.orbit.phase_deg + 360 * ahead_s / PERIOD_S) % 360
    return nominal_orbit(override(CONFIG, "orbit.phase_deg", phase_deg))


def write_steps(path, steps, ahead_s=0):
    write_plan(path, steps, partial(sky_at, moved_orbit(ahead_s)), CONFIG)


@pytest.mark.parametrize(("ahead_s", "words"), [(20, "s ahead of"), (-20, "s behind")])
def test_a_replan_on_a_moved_predict_is_judged_on_its_own_vectors(tmp_path, sps, ahead_s, words):
    survey = Survey(tmp_path)
    contact = next(step for step in survey.plan("1", days=0.65) if step.kind == "contact")
    survey.plan("1b", moved_orbit(ahead_s), replan=True, start=contact.end_s)
    verdict = sps("verify", tmp_path)
    (note,) = (one for one in verdict["notes"] if one.startswith("The orbit moves by"))
    assert words in note
    assert float(note.split()[4]) == pytest.approx(20 * 7.53, abs=3)
    assert float(note.split(" to ")[1].split()[0]) == pytest.approx(20, abs=0.3)
    assert sps("diff", tmp_path / "1", tmp_path / "1b")["orbit_offset_km"] == pytest.approx(
        151, 0.03
    )


@pytest.mark.parametrize("ahead_s", [3, -299, 299, 330])
def test_the_join_is_still_checked_when_the_orbit_moves(survey, ahead_s):
    write_steps("2/plan.csv", survey.steps["2"], ahead_s)
    both, alone = (
        trace_files(["1/plan.csv", "2/plan.csv"], CONFIG),
        trace_files(["2/plan.csv"], CONFIG),
    )
    assert ("vectors" in both.verdict.violation_counts) == (ahead_s > 300)
    zenith_deg, power_deg = (
        both.angles_deg[one][-len(alone.times_s) :] for one in ("zenith", "power")
    )
    np.testing.assert_allclose(zenith_deg, alone.angles_deg["zenith"], atol=1e-3)
    assert not np.isnan(power_deg).any()
    rows = read_rows(Path("2/plan.csv"))
    rows[0]["PositionAngle"] = float(rows[0]["PositionAngle"]) + 0.005
    jumps = trace_files(["1/plan.csv", write_rows(Path("2/plan.csv"), rows)], CONFIG)
    assert jumps.verdict.violation_counts["continuity"] == 1


def test_verify_names_the_other_limits_of_every_folder(survey, sps):
    Path("2/config.toml").write_text("[limits]\nsun_deg = 80\nmoon_deg = 20\n")
    Path("3/config.toml").write_text("[timing]\nmax_exposures = 3\n")
    with pytest.warns(InputWarning, match="checking against the default model") as warned:
        verdict = sps("verify", "1", "2", "3")
    assert (len(warned), verdict["margins"]["sun"]["requirement_deg"]) == (2, 91.5)
    second, third = verdict["notes"]
    assert second.startswith("2/config.toml")
    assert "sun_deg is 80, not 91.5 (looser); limits.moon_deg is 20.0, not 13.0." in second
    assert third.endswith(": timing.max_exposures is 3, not 4.")
    assert said(sps("verify", "1", "--config", "2/config.toml"), "looser than the mission's")


def basis(name):
    span = {"start_utc": "2025-04-20T00:00:00Z", "end_utc": "2025-05-20T00:00:00Z"}
    predict = PredictUsed(name=name, digest="a" * 64, satellite=None, **span)
    digests = {"config_digest": "b" * 64, "flight_rules": "c" * 64}
    return Basis(sps_version="9.8", limits=CONFIG.limits, loosened=(), predict=predict, **digests)


def test_a_page_says_what_is_loosened_and_what_the_plan_was_made_from(survey, sps):
    Path("2b/config.toml").write_text("[limits]\nsun_deg = 80\n")
    change_notes(Path("2b"), basis=basis("<i>.tle"), notices=(Notice("any", 8e8, "mind this"),))
    sps("report", "2b")
    assert "<i>" not in Path("2b/report.html").read_text(encoding="utf-8")
    heading, rest = page_text("2b/report.html").split("</header>")
    assert 'class="status loose"><strong>No violation, under loosened limits<' in heading
    assert "limits.sun_deg is 80, not 91.5" in heading
    superseded = f"{survey.steps['2'][0].plan_id} from "
    for text in ("<i>.tle", "a" * 64, "b" * 64, "c" * 64, "2025-05-20", "9.8", superseded, "mind"):
        assert text in rest
    assert said(sps("export", "2b", "2", "--out", "a.aem"), "before it differ in limits.sun_deg.")
    Path("2b/plan.csv").unlink()
    sps("report", "2b")
    assert "Not finished, under loosened limits" in page_text("2b/report.html")


def parting_s(found):
    return parse_time(found["differs_from_utc"])


def test_diff_of_a_plan_and_its_replan_covers_their_common_span(survey, sps):
    old, new = survey.steps["2"], survey.steps["2b"]
    found = sps("diff", "2", "2b/plan.csv")
    assert (found["format"], found["version"], found["common_span_only"]) == ("sps-diff", 1, True)
    span_s = [parse_time(found[name]) for name in ("start_utc", "end_utc")]
    assert span_s == pytest.approx([new[0].start_s, new[-1].end_s], abs=1e-5)
    tail = [step for step in old if step.start_s >= new[0].start_s]
    parting = next(
        a for a, b in zip(tail, new, strict=False) if (a.attitude, a.end_s) != (b.attitude, b.end_s)
    )
    # A hold that is only cut into other steps is no difference.
    starts_s = [{one.start_s for step in steps for one in step.exposures} for steps in (tail, new)]
    assert parting.start_s - 1e-5 <= parting_s(found) <= min(starts_s[0] ^ starts_s[1])

    before, after = (
        [((one.target, one.saa), one.start_s) for step in steps for one in step.exposures]
        for steps in (tail, new)
    )
    a, b = (Counter(target for target, _ in one) for one in (before, after))
    expected = {"gained": (b - a).total(), "lost": (a - b).total(), "kept": (a & b).total()}
    expected["moved"] = expected["kept"] - len({*before} & {*after})
    exposures = found["exposures"]
    assert expected["lost"] > 0 < expected["moved"]
    for name, count in expected.items():
        assert exposures[name] == sum(one[name] for one in exposures["programs"]) == count
    assert {one["target"] for one in exposures["targets"] if one["lost"]} == {t for t, _ in a - b}
    for name, margin in sps("verify", "2b")["margins"].items():
        assert found["b"]["margins"][name]["margin_deg"] == pytest.approx(margin["margin_deg"])
    assert min(parse_time(one["time_utc"]) for one in found["a"]["margins"].values()) >= span_s[0]
    assert sps("diff", "2b", "2")["exposures"]["gained"] == expected["lost"]


def test_diff_of_other_plans_covers_them_whole(survey, sps):
    found = sps("diff", "2", "3")
    contacts = [step.station for step in survey.steps["2"] if step.kind == "contact"]
    assert [one["station"] for one in found["contacts"]["lost"]] == contacts
    assert parting_s(found) == survey.steps["2"][0].start_s
    assert (found["common_span_only"], found["orbit_offset_km"]) == (False, None)
    assert found["exposures"]["a"] == len(survey.exposure_ids("2"))
    assert "absent: no such file" in sps("diff", "2", "absent", status=2)["error"]["message"]


def test_diff_finds_the_instant_at_which_timelines_part(survey, sps):
    steps = survey.steps["2"]
    at = next(index for index in range(9, len(steps)) if steps[index].exposures)
    turned = replace(steps[at], attitude=replace(steps[at].attitude, pa_deg=1.0))
    for other in (steps[:at], [*steps[:at], turned, *steps[at + 1 :]]):
        write_steps("other.csv", other)
        assert abs(parting_s(sps("diff", "2", "other.csv")) - steps[at].start_s) < 1e-5


def test_diff_tells_other_inputs_from_another_timeline(survey, sps, capsys):
    shutil.copytree("2", "copy")
    Path("copy/config.toml").write_text("[limits]\nsun_deg = 80\n")
    change_notes(Path("2"), basis=basis("old.tle"))
    change_notes(Path("copy"), basis=basis("new\x1b.tle"))
    found = sps("diff", "2", "copy")
    assert (found["identical"], found["exposures"]["targets"]) == (True, [])
    assert found["contacts"]["kept"] > 0 == found["contacts"]["moved"]
    assert found["config"] == [{"key": "limits.sun_deg", "a": 91.5, "b": 80}]
    assert run(["diff", "2", "copy"]) == 0
    text = capsys.readouterr().out
    for words in ("are identical", "91.5 to 80.0 (looser)", "old.tle (aaaaaaaaaaaa) to new\\x1b"):
        assert words in text
