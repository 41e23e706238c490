"""Files of each released version keep opening. Never regenerate `tests/stored`."""

import json
import shutil
from typing import get_args

import msgspec

from planned import plan, verdict_of
from released import V1, V2, contains, opened
from sps_analysis.mission_summary import read_summary
from sps_app.simulation.scenario import Scenario
from sps_app.sweep.job import Job
from sps_app.sweep.saved import SavedRuns
from sps_cli.main import run
from sps_common.files.config_file import load_config
from sps_common.files.observations import read_observations
from sps_common.messages.events import PlanRequest
from sps_common.messages.work import Result, to_json
from sps_common.model.config import Config
from sps_common.model.steps import Step
from sps_coverage.ledger.core import Ledger
from sps_verify import verify_files

EXPOSURES = 26


def stored_steps():
    return msgspec.json.Decoder(Step).decode_lines((V1 / "steps.jsonl").read_bytes())


def test_a_version_1_plan_folder_opens_and_verifies():
    config = load_config(V1 / "config.toml")
    ids = [exposure.obs_id for step in stored_steps() for exposure in step.exposures]
    assert len(ids) == EXPOSURES
    assert read_observations(V1 / "observations.csv", config).obs_id.tolist() == ids
    verdict = verify_files([V1 / "plan.csv"], config, None)
    assert (verdict.ok, verdict.exposures) == (True, EXPOSURES)


def test_planning_goes_on_from_version_1_coverage(tmp_path):
    ledger = Ledger.load((V1 / "coverage.json.gz").read_bytes())
    assert (ledger.summary().good, ledger.summary().glitch) == (EXPOSURES - 1, 1)
    admission = ledger.admit(PlanRequest(days=0.1))
    snapshot = ledger.snapshot(admission)
    assert snapshot.counts.sum() == EXPOSURES - 1
    assert verdict_of(tmp_path, [stored_steps(), plan(admission.job, snapshot)]).violations == ()


def test_a_version_1_simulation_resumes_from_its_checkpoint(tmp_path, capsys):
    shutil.copy(V1 / "simulation.checkpoint", tmp_path)
    (tmp_path / "short.toml").write_text("mission.period_days = 0.05\n")
    options = ["--config", tmp_path / "short.toml", "--days", 0.2, "--glitch-rate", 0.2]
    assert run(["simulate", *map(str, [*options, "--seed", 7, "--out", tmp_path])]) == 0
    assert "resuming after plan 2 of 4" in capsys.readouterr().err

    def saved_rows(path):
        return [row for row in path.read_text().splitlines() if row[9:10] in ("A", "B")]

    released = saved_rows(V1 / "simulation-observations.csv")
    assert len(released) > 40
    assert saved_rows(tmp_path / "observations.csv") == [f"{row},forecast" for row in released]
    assert read_summary(tmp_path / "summary.json").counts.plans == 4
    assert "track_rate_deg_s" not in (tmp_path / "summary.json").read_text()


def test_a_version_1_summary_opens_whole():
    path = V1 / "summary.json"
    assert contains(json.loads(to_json(read_summary(path))), json.loads(path.read_bytes()))


def test_a_version_1_sweep_job_and_checkpoint_open(tmp_path):
    shutil.copy(V1 / "sweep.checkpoint", tmp_path)
    job = msgspec.json.decode((V1 / "sweep-job.json").read_bytes(), type=Job)
    scenario = Scenario(config=Config(), days=0.05)
    assert job.scenario == scenario
    outcome = SavedRuns(tmp_path, [], overwrite=False).outcome_of(scenario)
    assert outcome.assessment.good_exposures > 20


def test_the_results_of_requests_keep_their_stored_tags():
    assert {"Planned", "Stopped"} <= {kind.__struct_config__.tag for kind in get_args(Result)}


def test_a_version_2_plan_folder_opens_and_verifies():
    config = load_config(V2 / "plan/config.toml")
    steps = msgspec.json.Decoder(Step).decode_lines((V2 / "plan/steps.jsonl").read_bytes())
    listed = read_observations(V2 / "plan/observations.csv", config)
    assert listed.obs_id.tolist() == [one.obs_id for step in steps for one in step.exposures]
    assert config.is_flown
    assert (listed.program == "special").sum() == 2
    assert verify_files([V2 / "plan/plan.csv"], config, None).ok


def test_a_version_2_backup_gives_its_plan_and_coverage_and_planning_goes_on(tmp_path):
    def sps(*arguments):
        assert run([*map(str, arguments), "--state", str(tmp_path / "state")]) == 0

    sps("restore", V2 / "backup.zip")
    sps("coverage", "export", tmp_path / "coverage.json.gz")
    assert contains(opened(tmp_path / "coverage.json.gz"), opened(V2 / "coverage.json.gz"))
    assert Ledger.load((V2 / "coverage.json.gz").read_bytes()).summary().glitch == 1
    sps("fetch", "2025W18_1A", "--out", tmp_path / "old")
    assert (tmp_path / "old/steps.jsonl").read_bytes() == (V2 / "plan/steps.jsonl").read_bytes()
    sps("plan", "--days", 0.05, "--out", tmp_path / "new")
    assert run(["verify", str(V2 / "plan"), str(tmp_path / "new")]) == 0


def test_a_version_2_simulation_resumes_from_its_checkpoint(tmp_path, capsys):
    shutil.copy(V2 / "simulation.checkpoint", tmp_path)
    (tmp_path / "short.toml").write_text("mission.period_days = 0.25\n")
    options = ["--config", tmp_path / "short.toml", "--days", 0.35, "--glitch-rate", 0.2]
    assert run(["simulate", *map(str, [*options, "--seed", 7, "--out", tmp_path])]) == 0
    assert "resuming after plan 1 of 2" in capsys.readouterr().err

    # The only contact is in the saved plan, so how contacts are chosen now plays no part.
    header, *released = (V2 / "simulation-observations.csv").read_text().splitlines()
    expected = [f"{header},origin", *(f"{row},forecast" for row in released)]
    assert (tmp_path / "observations.csv").read_text().splitlines() == expected
    summary = json.loads((V2 / "summary.json").read_bytes())
    assert contains(json.loads((tmp_path / "summary.json").read_bytes()), summary)
    assert contains(json.loads(to_json(read_summary(V2 / "summary.json"))), summary)
