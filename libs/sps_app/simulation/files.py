"""A simulation's files: the checkpoint while it runs, and the results when it ends."""

import contextlib
from collections.abc import Callable
from functools import partial
from pathlib import Path

import msgspec
from msgspec import Struct, UnsetType

from sps_analysis.mission_summary import MissionSummary, encode_summary
from sps_analysis.unobserved import warn_of_unobserved
from sps_app.simulation.checkpoint import PROGRAM_VERSION, START_AGAIN, Checkpoint
from sps_app.simulation.history import Period
from sps_app.simulation.mission import SimulatedMission
from sps_app.simulation.out_folder import clear_results
from sps_app.simulation.scenario import Scenario
from sps_common.errors import InputError
from sps_common.files.config_file import dump_config
from sps_common.files.observations import write_observations
from sps_common.files.plan_file import write_plan
from sps_common.files.text import replacing
from sps_common.messages.work import pack, unpack
from sps_common.model.config import Config, Version
from sps_common.model.jobs import Notice
from sps_common.model.special import SpecialStatus
from sps_common.model.step_forms import Moves
from sps_common.model.steps import Step
from sps_common.model.versions import FLOWN
from sps_common.plans.names import CONFIG_FILE, LIST_FILE, PLAN_FILE, PLANS_FOLDER, SUMMARY_FILE
from sps_ephemeris.core import sky_at

CHECKPOINT_FILE = "simulation.checkpoint"
RESULT_FILES = (SUMMARY_FILE, LIST_FILE, CONFIG_FILE)


class _Heading(Struct, frozen=True):
    """The checkpoint's first record. Each of the others is a `_SavedPeriod`."""

    program_version: str
    scenario: Scenario
    limits_track_rate: bool = False


class _SavedPeriod(Struct, frozen=True, omit_defaults=True):
    """A period as the checkpoint has it: as packed `moves` or, in version 1, as `steps`."""

    notices: tuple[Notice, ...]
    special: tuple[SpecialStatus, ...] = ()
    moves: bytes = b""
    steps: tuple[Step, ...] = ()

    def period(self) -> Period:
        steps = unpack(self.moves, Moves) if self.moves else self.steps
        return Period(steps, self.notices, self.special)


def _checkpoint_in(folder: Path) -> Checkpoint:
    return Checkpoint(folder / CHECKPOINT_FILE, "simulation", version=2)


def begun_version(folder: Path, overwrite: bool) -> Version:
    return begun_config(folder, overwrite).version


def begun_config(folder: Path, overwrite: bool) -> Config:
    """The config of an unfinished run that would resume, or else the default."""
    heading = _checkpoint_in(folder).first_record(_Heading)
    return heading.scenario.config if heading and not overwrite else FLOWN


class MissionFiles:
    """The folder of one simulation: its checkpoint, its plans and its results."""

    def __init__(self, folder: Path, mission: SimulatedMission, write_plans: bool) -> None:
        self._folder, self._mission, self._write_plans = folder, mission, write_plans
        self._checkpoint = _checkpoint_in(folder)
        self._limits_track_rate = True

    def start_or_resume(self, overwrite: bool, on_replayed: Callable[[Period], None]) -> None:
        """Bring the mission to where the folder's checkpoint ends, or begin a new checkpoint."""
        if not overwrite:
            self._replay(on_replayed)
        if not self._mission.history.plans:
            plans = sorted(self._folder.glob(f"{PLANS_FOLDER}/*/{PLAN_FILE}"))
            clear_results([*(self._folder / name for name in RESULT_FILES), *plans], overwrite)
            for emptied in [*(plan.parent for plan in plans), self._folder / PLANS_FOLDER]:
                with contextlib.suppress(OSError):
                    emptied.rmdir()
            self._checkpoint.begin()
            self._checkpoint.append(_Heading(PROGRAM_VERSION, self._mission.scenario, True))
        # What a kill left half written.
        for pattern in (*(f".{name}" for name in RESULT_FILES), f"{PLANS_FOLDER}/*/.{PLAN_FILE}"):
            for partial_file in self._folder.glob(f"{pattern}.*.part"):
                partial_file.unlink()

    def save(self, period: Period) -> None:
        moves = pack(Moves.of(period.steps))
        self._checkpoint.append(_SavedPeriod(period.notices, period.special, moves))
        if self._write_plans:
            self._write_plan(period)

    def finish(self) -> MissionSummary:
        history = self._mission.history
        summary = history.summary()
        if not self._limits_track_rate:
            summary = msgspec.structs.replace(summary, track_rate_deg_s=msgspec.UNSET)
        observations = history.observations()
        write_observations(self._folder / LIST_FILE, observations)
        with replacing(self._folder / CONFIG_FILE) as file:
            file.write(dump_config(self._mission.scenario.config))
        # Last, so that a folder with a summary is whole.
        with replacing(self._folder / SUMMARY_FILE) as file:
            file.write(encode_summary(summary).decode())
        self._checkpoint.path.unlink()
        warn_of_unobserved(observations, self._mission.scenario.config)
        return summary

    def _replay(self, on_replayed: Callable[[Period], None]) -> None:
        records = self._checkpoint.records()
        heading = next(records, b"")
        for index, record in enumerate(records):
            if index == 0:
                saved = self._checkpoint.decode(heading, _Heading)
                self._check_same_inputs(saved.scenario)
                self._checkpoint.mention_version(saved.program_version)
                self._limits_track_rate = saved.limits_track_rate
            period = self._checkpoint.decode(record, _SavedPeriod).period()
            self._mission.replay(period)
            if self._write_plans and not self._plan_path(period).exists():
                self._write_plan(period)
            on_replayed(period)

    def _check_same_inputs(self, saved: Scenario) -> None:
        then, now = _settings(saved), _settings(self._mission.scenario)
        unshown = tuple, Struct, UnsetType, type(None)
        changed = ((name, then[name]) for name in now if then[name] != now[name])
        changes = [n if isinstance(old, unshown) else f"{n} was {old}" for n, old in changed]
        if changes:
            raise InputError(
                f"this unfinished run had other inputs ({', '.join(changes)}); "
                f"repeat its command to resume it, {START_AGAIN}",
                self._folder,
            )

    def _plan_path(self, period: Period) -> Path:
        return self._folder / PLANS_FOLDER / period.steps[0].plan_id / PLAN_FILE

    def _write_plan(self, period: Period) -> None:
        sky = partial(sky_at, self._mission.orbit)
        write_plan(self._plan_path(period), period.steps, sky, self._mission.scenario.config)


def _settings(scenario: Scenario) -> dict[str, object]:
    """Every input, under the name that a user knows it by."""
    settings = msgspec.structs.asdict(scenario)
    for section, values in msgspec.structs.asdict(settings.pop("config")).items():
        if isinstance(values, Struct):
            for key, value in msgspec.structs.asdict(values).items():
                settings[f"{section}.{key}"] = value
        else:
            settings[section] = values
    return settings
