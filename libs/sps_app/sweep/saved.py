"""The runs that an unfinished sweep has done, so that the same command resumes it."""

import hashlib
from collections.abc import Sequence
from pathlib import Path

from msgspec import Struct

from sps_app.simulation.checkpoint import PROGRAM_VERSION, Checkpoint
from sps_app.simulation.out_folder import clear_results
from sps_app.simulation.scenario import Scenario
from sps_app.sweep.job import Outcome
from sps_common.messages.work import to_json
from sps_common.model.config import Version
from sps_common.model.versions import FLOWN

CHECKPOINT_FILE = "sweep.checkpoint"


class _Record(Struct, frozen=True):
    inputs_digest: str
    outcome: Outcome
    program_version: str = "0.1.0"  # which did not store it


def begun_version(folder: Path, overwrite: bool) -> Version:
    """1 for an unfinished sweep of release 0.1, which knew no other model; or else the default."""
    first = Checkpoint(folder / CHECKPOINT_FILE, "sweep").first_record(_Record)
    return 1 if first and first.program_version == "0.1.0" and not overwrite else FLOWN.version


class SavedRuns:
    """A sweep's finished runs, known by their inputs, so a changed sweep reuses those that fit."""

    def __init__(self, folder: Path, results: Sequence[Path], overwrite: bool) -> None:
        self._checkpoint = checkpoint = Checkpoint(folder / CHECKPOINT_FILE, "sweep")
        records = [] if overwrite else [checkpoint.decode(r, _Record) for r in checkpoint.records()]
        self._outcomes = {record.inputs_digest: record.outcome for record in records}
        self._versions = dict.fromkeys(record.program_version for record in records)
        if not records:
            clear_results(results, overwrite)
            checkpoint.begin()

    def outcome_of(self, scenario: Scenario) -> Outcome | None:
        for version in self._versions:
            if outcome := self._outcomes.get(_digest(version, scenario)):
                self._checkpoint.mention_version(version)
                return outcome
        return None

    def save(self, scenario: Scenario, outcome: Outcome) -> None:
        if outcome.assessment:
            digest = _digest(PROGRAM_VERSION, scenario)
            self._checkpoint.append(_Record(digest, outcome, PROGRAM_VERSION))

    def discard(self) -> None:
        self._checkpoint.path.unlink()


def _digest(version: str, scenario: Scenario) -> str:
    return hashlib.sha256(to_json([version, scenario])).hexdigest()
