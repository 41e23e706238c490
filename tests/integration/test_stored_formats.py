"""Files that version 1 of each format wrote keep opening. Never regenerate `tests/stored`."""

from pathlib import Path

import msgspec

from planned import plan, verdict_of
from sps_analysis.observations import read_observations
from sps_analysis.verify import verify_files
from sps_common.config_file import load_config
from sps_common.events import PlanRequest
from sps_common.steps import Step
from sps_coverage.core import Ledger

V1 = Path(__file__).parents[1] / "stored" / "v1"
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
