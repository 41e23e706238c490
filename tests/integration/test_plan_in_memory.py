"""Every analysis gives the same for a plan in memory as for its folder, and writes no file."""

import tempfile

import msgspec
import pytest

from replans import Survey
from sps_analysis.export.files import export_plan
from sps_analysis.in_force import in_force
from sps_analysis.report.plan_page import timeline_page
from sps_app.checks import assess_paths, verify_paths
from sps_app.diff import diff_plans
from sps_app.explain import ExplainedPlan
from sps_app.timeline import read_timeline
from sps_common.model.versions import FLOWN
from sps_common.plans.folder import PlanFolder, config_of
from sps_verify import trace_files

NAMES = ("first", "second", "replan")


@pytest.fixture(scope="module")
def survey(tmp_path_factory):
    survey = Survey(tmp_path_factory.mktemp("survey"))
    survey.plan("first", days=0.1)
    survey.plan("replan", replan=True, start=survey.plan("second", days=0.2)[9].start_s, seed=1)
    return survey


@pytest.fixture
def both(survey, monkeypatch):
    """A function that gives an analysis of the plans in memory, and the same of their files."""
    monkeypatch.setattr(tempfile, "mkdtemp", None)
    files = [survey.root / name / "plan.csv" for name in NAMES]

    def results(analysis):
        of_files = msgspec.json.encode(analysis(*files)).decode()
        for name, file in zip(NAMES, files, strict=True):
            of_files = of_files.replace(f" ({file.parent})", "")
            of_files = of_files.replace(str(file), survey.plans[name].plan_id)
        return msgspec.json.encode(analysis(*map(survey.plans.get, NAMES))).decode(), of_files

    return results


@pytest.mark.parametrize(
    ("analysis", "expected"),
    [
        (lambda *plans: verify_paths(plans, FLOWN, None, None, False), "supersedes"),
        (lambda *plans: assess_paths(plans, FLOWN, False)[0], "supersedes"),
        (lambda _, second, replan: diff_plans(second, replan), '"common_span_only":true'),
        (lambda first, *_: ExplainedPlan(first, None, None).step(3, None), "candidates"),
        (lambda first, *_: ExplainedPlan(first, None, None).position("0", "90", False), "channel"),
    ],
    ids=["verify", "assess", "diff", "explain a step", "explain a position"],
)
def test_an_analysis_is_the_same(both, analysis, expected):
    in_memory, of_files = both(analysis)
    assert in_memory == of_files
    assert expected in in_memory


@pytest.mark.pictures
def test_the_report_is_the_same(both):
    def page(*plans):
        timeline = in_force(plans)
        trace = trace_files(timeline.files, FLOWN, until_s=timeline.until_s)
        return timeline_page(timeline, trace, FLOWN)

    in_memory, of_files = both(page)
    assert in_memory == of_files
    assert "Left out" in in_memory


def test_an_export_is_the_same(both, tmp_path):
    def rows(*plans):
        (file,) = export_plan(read_timeline(plans, None)[0], tmp_path / "plan.aem", FLOWN)
        return file.read_text().partition("DATA_START")[2]

    in_memory, of_files = both(rows)
    assert in_memory == of_files
    assert len(in_memory) > 10_000


def test_a_folder_reads_back_as_its_plan(survey):
    plan, folder = survey.plans["replan"], PlanFolder(survey.root / "replan")
    assert (folder.plan_id, tuple(folder.steps)) == (plan.plan_id, plan.steps)
    assert (config_of(folder.file), folder.own_notes([])) == (plan.config, plan.notes)
    assert folder.start_s == pytest.approx(plan.start_s, abs=1e-5)


def test_the_files_and_the_ledger_agree_on_what_is_in_force(survey):
    of_files = in_force(list(survey.plans.values())).parts()
    in_ledger = survey.ledger.timeline().plans
    assert [plan.plan_id for plan, _, _ in of_files] == [one.plan_id for one in in_ledger]
    ends_s = [rows.times_s[-1] for _, rows, _ in of_files]
    assert ends_s == pytest.approx([one.end_s for one in in_ledger], abs=1e-5)
