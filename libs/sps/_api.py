"""What `import sps` offers. It starts no process and no event loop, so it runs in a notebook."""

import dataclasses
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import UTC, datetime
from functools import partial
from numbers import Integral
from os import PathLike
from pathlib import Path

import msgspec
import numpy as np
from astropy.table import Table
from astropy.time import Time
from msgspec.structs import replace

from sps_analysis.assess import Assessment
from sps_analysis.export.exposures import exposure_table
from sps_app import plan_output
from sps_app.checks import assess_paths, verify_paths, version_of_paths
from sps_app.client import core as client
from sps_app.inputs import orbit_from, read_config, with_lists
from sps_app.pipeline import plan_steps
from sps_app.plan_options import PlanOptions, prepare
from sps_common.astro.timescale import format_time, from_astropy
from sps_common.errors import InputError
from sps_common.files.config_file import check_version, dump_config, override, parse_config
from sps_common.files.formats.astropy_tables import heading_lines
from sps_common.files.plan_file import read_plan, write_plan
from sps_common.files.text import quoted
from sps_common.messages.events import Basis, PlanCompleted, steps_digest
from sps_common.messages.plan_notes import notes_of, write_notes
from sps_common.messages.subjects import Key
from sps_common.messages.work import Predict, to_json
from sps_common.model.config import Config
from sps_common.model.jobs import CoverageSnapshot, Notice, PolicyName
from sps_common.model.special import SpecialCost, SpecialStatus
from sps_common.model.steps import Step
from sps_common.model.versions import DEFAULTS, FLOWN
from sps_coverage.ledger.announcements import basis_of, event_heading, passed, plan_summary
from sps_coverage.ledger.core import Ledger
from sps_coverage.ledger.gate import check_plan
from sps_coverage.ledger.records import Admission
from sps_ephemeris.core import sky_at
from sps_ephemeris.orbit import Orbit
from sps_selection.special.status import cost_of
from sps_verify import Verdict
from sps_verify.steps import StepsVerdict

File = str | PathLike[str]
Model = File | Mapping[str, object] | Config


@dataclass(frozen=True, eq=False, repr=False)
class Plan:
    """One planned period, as `plan` returns it. It never changes, so many plans may follow it."""

    plan_id: str
    start_utc: str
    end_utc: str
    policy: PolicyName
    seed: int
    config: Config
    steps: tuple[Step, ...]
    notices: tuple[Notice, ...]
    basis: Basis
    special: tuple[SpecialStatus, ...]
    _snapshot: CoverageSnapshot | None
    _verdict: StepsVerdict
    _orbit: Orbit
    _admission: Admission
    _before: tuple["Plan", ...]
    _withdrawn: set[str]

    def __repr__(self) -> str:
        exposures = sum(len(step.exposures) for step in self.steps)
        span = f"{self.start_utc} to {self.end_utc}"
        return f"<Plan {self.plan_id}, {span}, {self.policy}, {exposures:,} exposures>"

    def table(self) -> Table:
        """One row an exposure, with the columns and units of `sps export`."""
        with as_files([self]) as (path,):
            return exposure_table(read_plan(path), self.config, datetime.now(UTC), self.special)

    def special_cost(self) -> SpecialCost | None:
        """What the special requests cost the survey, which takes planning again without them."""
        if self._snapshot is None:
            return None
        job = self._admission.job
        without = plan_steps(self._orbit, replace(job, special=()), self._snapshot, scored=False)
        return cost_of(self.steps, without, job, self._snapshot)

    def write(self, folder: File) -> Verdict:
        """Write the files that `sps plan` writes, and give the verdict on them as written."""
        plan_output.check_writable(Path(folder))
        return plan_output.write_files(Path(folder), self._published(), self._orbit, self.config)

    def _published(self) -> client.PublishedPlan:
        payloads = list(map(to_json, self.steps))
        completed = PlanCompleted(
            **event_heading(Key.checked("python", False), self._admission),
            basis=self.basis,
            verdict=passed(self._verdict),
            step_count=len(payloads),
            digest=steps_digest(payloads),
            summary=plan_summary(self.steps, self._verdict),
            notices=self.notices,
            special=self.special or msgspec.UNSET,
        )
        return client.PublishedPlan(completed, list(self.steps), payloads)


def plan(
    *,
    after: Plan | None = None,
    start: str | datetime | Time | None = None,
    days: float | None = None,
    period: str | None = None,
    policy: PolicyName | None = None,
    seed: int | None = None,
    orbit: File | None = None,
    satellite: str | None = None,
    config: Model | None = None,
    deep_targets: File | None = None,
    all_sky_targets: File | None = None,
    passes: File | None = None,
    outages: File | None = None,
    special: File | Table | None = None,
    withdraw: Sequence[str] = (),
) -> Plan:
    """Plan one period. The arguments are the options of `sps plan`, and give the same bytes.

    `after` is the plan to build on. Its coverage and end state carry over, and so do its orbit,
    config, passes, outages, policy and seed unless they are given. `config` is a TOML file, a
    plan's `config`, or changes by dotted key, such as `{"limits.margin_deg": 3}`.
    `special` adds requests to those that `after` left open, and `withdraw` drops some by name.
    Raises `PlanningError` if the checker refuses the plan or its join with `after`.
    """
    if not isinstance(after, Plan | None):
        raise InputError(f"`after` is a plan that sps.plan returned, not {quoted(after)}")
    if seed is None:
        seed = after.seed if after else 0
    if not isinstance(seed, Integral) or not 0 <= seed < 2**63:
        raise InputError(f"the seed {quoted(seed)} is not a whole number from 0 to 2**63 - 1")
    model = model_of(config, after.config if after else FLOWN)
    if after and isinstance(config, str | PathLike):
        check_version(Path(config), model, after.config.version)
    model = with_lists(model, _path(deep_targets), _path(all_sky_targets))
    given = PlanOptions(
        start=_time_text(start),
        days=None if days is None else float(days),
        period=None if period is None else str(period),
        policy=after.policy if after and policy is None else policy,
        seed=int(seed),
        orbit=_path(orbit),
        satellite=satellite,
        passes=_path(passes),
        outages=_path(outages),
    )
    with _as_file(special) as path:
        request, _, flown = prepare(dataclasses.replace(given, special=path), model, is_own=True)

    before, ledger = (*after._before, after) if after else (), Ledger()
    for earlier in before:
        ledger.special.withdrawn |= earlier._withdrawn
        ledger.commit(earlier._admission, earlier.steps)
    withdrawn = ledger.special.named([withdraw] if isinstance(withdraw, str) else withdraw)
    ledger.special.withdrawn |= withdrawn
    admission = ledger.admit(request)
    source = admission.settings and admission.settings.orbit
    flown = flown or (after._orbit if after and source else orbit_from(None, model))
    predict = Predict(
        source.digest if source else None, flown.span_s[1], flown.span_s[0], flown.name
    )
    job, notices, snapshot = admission.job, list(admission.notices), ledger.snapshot(admission)
    # Through JSON, as on the bus, so that every number is a plain one.
    statuses: list[SpecialStatus] = []
    payload = to_json(list(plan_steps(flown, job, snapshot, notices, special=statuses)))
    steps = msgspec.json.decode(payload, type=tuple[Step, ...])
    return Plan(
        plan_id=job.plan_id,
        start_utc=format_time(job.start_s),
        end_utc=format_time(job.end_s),
        policy=job.policy,
        seed=job.seed,
        config=job.config,
        steps=steps,
        notices=tuple(notices),
        basis=basis_of(admission, predict, None),
        special=tuple(statuses),
        _snapshot=snapshot if job.special else None,
        _verdict=check_plan(admission, steps, partial(sky_at, flown), snapshot.state),
        _orbit=flown,
        _admission=admission,
        _before=before,
        _withdrawn=withdrawn,
    )


def verify(
    *plans: Plan | File,
    orbit: File | None = None,
    satellite: str | None = None,
    config: Model | None = None,
) -> Verdict:
    """Check plans, files or folders as one timeline, as `sps verify` does.

    The limits are those of the first `Plan` given, or the defaults if all are files.
    """
    model, is_default = _judging_model(config, plans)
    with as_files(plans) as paths:
        verdict = verify_paths(paths, model, _path(orbit), satellite, mention_saved=is_default)
    ids: dict[str | None, str] = {
        str(path): one.plan_id
        for path, one in zip(paths, plans, strict=True)
        if isinstance(one, Plan)
    }
    return replace(
        verdict,
        files=tuple(ids.get(file, file) for file in verdict.files),
        violations=tuple(
            replace(one, file=ids.get(one.file, one.file)) for one in verdict.violations
        ),
    )


def assess(*plans: Plan | File, config: Model | None = None) -> Assessment:
    """Measure completeness and deep-field depth of plans, files or folders, as `sps assess` does.

    The requirements are those of the first `Plan` given, or the defaults if all are files.
    """
    model, is_default = _judging_model(config, plans)
    with as_files(plans) as paths:
        return assess_paths(paths, model, mention_saved=is_default)[0]


def _path(file: File | None) -> Path | None:
    return None if file is None else Path(file)


def _time_text(moment: str | datetime | Time | None) -> str | None:
    if isinstance(moment, Time):
        if np.any(moment.mask):
            raise InputError("the time is masked")
        return format_time(float(from_astropy(moment)))
    return None if moment is None else str(moment)


def _judging_model(given: Model | None, plans: Sequence[Plan | File]) -> tuple[Config, bool]:
    """The model to judge plans by, and whether it is the default for want of any other."""
    own = next((one.config for one in plans if isinstance(one, Plan)), None)
    files = [Path(one) for one in plans if isinstance(one, str | PathLike)]
    return model_of(given, own or DEFAULTS[version_of_paths(files)]), given is None and own is None


def model_of(given: Model | None, usual: Config) -> Config:
    if given is None:
        return usual
    if isinstance(given, Config):
        return parse_config(dump_config(given))  # bounds are checked only on reading
    if not isinstance(given, Mapping):
        return read_config(Path(given), version=usual.version)
    for key, value in given.items():
        # Notebooks are full of NumPy numbers.
        usual = override(usual, key, value.tolist() if hasattr(value, "tolist") else value)
    return usual


@contextmanager
def _as_file(given: File | Table | None) -> Iterator[Path | None]:
    """A table is read as its file would be. Its ephemerides are relative to the working folder."""
    if given is None or isinstance(given, str | PathLike):
        yield _path(given)
        return
    table = Table(given)
    if "ephemeris" in table.colnames:
        table["ephemeris"] = [
            str(Path(one).absolute()) if one else "" for one in table["ephemeris"]
        ]
    with tempfile.TemporaryDirectory(prefix="sps-") as folder:
        table.write(path := Path(folder, "table"), format="ascii.ecsv")
        try:
            yield path
        except InputError as error:
            if error.source != str(path):
                raise
            row = error.line and error.line - heading_lines(path.read_text("utf-8"))
            raise InputError(
                f"row {row}: {error.cause}" if row else error.cause, "the table"
            ) from None


@contextmanager
def as_files(plans: Sequence[Plan | File], may_be_none: bool = False) -> Iterator[list[Path]]:
    """A path for each. A `Plan` is judged by its plan.csv, which is what would be flown."""
    if not (plans or may_be_none):
        raise InputError("give at least one plan, file or folder")
    with tempfile.TemporaryDirectory(prefix="sps-") as folder:
        paths = []
        for number, one in enumerate(plans):
            if isinstance(one, Plan):
                paths.append(Path(folder, str(number), f"{one.plan_id}.csv"))
                write_plan(paths[-1], one.steps, partial(sky_at, one._orbit), one.config)
                write_notes(paths[-1].parent, notes_of(one._published().completed))
            elif isinstance(one, str | PathLike):
                paths.append(Path(one))
            else:
                kind = type(one).__name__
                raise InputError(f"give plans, files or folders one by one, not a {kind}")
        yield paths
