"""What `import sps` offers. It starts no process and no event loop, so it runs in a notebook."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

import msgspec
from astropy.table import Table
from astropy.time import Time
from msgspec.structs import replace

from sps._arguments import (
    Duration,
    File,
    Model,
    model_of,
    options_of,
    path_of,
    sources_of,
    time_text,
)
from sps_analysis.assess import Assessment
from sps_analysis.export.execution import of_plan
from sps_analysis.export.exposures import obsplan_table
from sps_analysis.export.moc import MocOptions
from sps_app import plan_output
from sps_app.checks import assess_paths, checking_model, model_of_paths, verify_paths
from sps_app.export.footprints import moc_of, span_of
from sps_app.export.sources import exposures_in
from sps_app.inputs import orbit_from
from sps_app.pipeline import plan_steps
from sps_app.plan_options import prepare_with_lists
from sps_common.errors import InputError
from sps_common.files.config_file import check_version
from sps_common.files.text import quoted
from sps_common.messages.events import Basis, steps_digest
from sps_common.messages.subjects import Key
from sps_common.messages.work import Predict, to_json
from sps_common.model.jobs import CoverageSnapshot, Notice
from sps_common.model.notices import gravest_first
from sps_common.model.special import SpecialCost, SpecialStatus
from sps_common.model.steps import Step
from sps_common.model.versions import FLOWN
from sps_common.plans.plan import Plan as BarePlan
from sps_coverage.ledger.announcements import basis_of, completed_event, event_heading
from sps_coverage.ledger.core import Ledger
from sps_coverage.ledger.gate import check_plan
from sps_coverage.ledger.records import Admission
from sps_ephemeris.core import sky_at
from sps_ephemeris.orbit import Orbit
from sps_selection.special.status import cost_of
from sps_verify import Verdict


class _Making(NamedTuple):
    """What a plan that was made in this process keeps, so that others can follow it."""

    admission: Admission
    orbit: Orbit
    snapshot: CoverageSnapshot | None
    before: tuple["Plan", ...]
    withdrawn: set[str]


@dataclass(frozen=True, eq=False, repr=False)
class Plan(BarePlan):
    """One planned period, from `plan` or from a connection. It never changes."""

    _making: _Making | None = None

    @property
    def start_utc(self) -> str:
        return self.completed.start_utc

    @property
    def end_utc(self) -> str:
        return self.completed.end_utc

    @property
    def policy(self) -> str:
        return self.completed.policy

    @property
    def seed(self) -> int:
        return self.completed.seed

    @property
    def notices(self) -> tuple[Notice, ...]:
        return self.completed.notices

    @property
    def basis(self) -> Basis | None:
        """What it was made from. Release 0.1 did not say."""
        return self.completed.basis

    @property
    def special(self) -> tuple[SpecialStatus, ...]:
        return self.completed.special or ()

    def table(self) -> Table:
        """One row an exposure, with the columns and units of `sps export`."""
        return obsplan_table(of_plan(self, self.config), self.config).copy()

    def special_cost(self) -> SpecialCost | None:
        """What the special requests cost the survey, which takes planning again without them."""
        if not (made := self._making) or made.snapshot is None:
            return self.completed.special_cost or None
        job = made.admission.job
        without = plan_steps(made.orbit, replace(job, special=()), made.snapshot, scored=False)
        return cost_of(self.steps, without, job, made.snapshot)

    def write(self, folder: File) -> Verdict:
        """Write the files that `sps plan` writes, and give the verdict on them as written."""
        plan_output.check_writable(Path(folder))
        return plan_output.write_folder(Path(folder), self).verdict


def plan(
    *,
    after: Plan | None = None,
    start: str | datetime | Time | None = None,
    days: Duration | None = None,
    period: str | None = None,
    policy: str | None = None,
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
    made = after._making if isinstance(after, Plan) else None
    if after is not None and not made:
        raise InputError(f"`after` is a plan that sps.plan returned, not {quoted(repr(after))}")
    model = model_of(config, after.config if after else FLOWN)
    if after and isinstance(config, str | PathLike):
        check_version(Path(config), model, after.config.version)
    if after:
        policy = after.policy if policy is None else policy
        seed = after.seed if seed is None else seed
    files = {"deep_targets": deep_targets, "all_sky_targets": all_sky_targets, "orbit": orbit}
    files |= {"passes": passes, "outages": outages}
    with options_of(start, days, period, policy, seed, satellite, special, files) as given:
        request, _, flown = prepare_with_lists(given, model, is_own=True)

    before, ledger = (*made.before, after) if after and made else (), Ledger()
    for earlier in before:
        assert earlier._making
        ledger.special.withdrawn |= earlier._making.withdrawn
        ledger.commit(earlier._making.admission, earlier.steps)
    withdrawn = ledger.special.named([withdraw] if isinstance(withdraw, str) else withdraw)
    ledger.special.withdrawn |= withdrawn
    admission = ledger.admit(request)
    source = admission.settings and admission.settings.orbit
    flown = flown or (made.orbit if made and source else orbit_from(None, request.config))
    first_s, last_s = flown.span_s
    predict = Predict(
        source.digest if source else None, last_s, first_s, flown.name, epoch_s=flown.epoch_s
    )
    job, notices, snapshot = admission.job, list(admission.notices), ledger.snapshot(admission)
    statuses: list[SpecialStatus] = []
    # Through JSON, as on the bus, so that every number is a plain one.
    payloads = list(map(to_json, plan_steps(flown, job, snapshot, notices, special=statuses)))
    steps, sky = tuple(map(msgspec.json.Decoder(Step).decode, payloads)), partial(sky_at, flown)
    completed = completed_event(
        steps,
        steps_digest(payloads),
        check_plan(admission, steps, sky, snapshot.state),
        **event_heading(Key.checked("python", False), admission),
        basis=basis_of(admission, predict, None),
        notices=tuple(gravest_first(notices)),
        special=tuple(statuses) or msgspec.UNSET,
    )
    made = _Making(admission, flown, snapshot if job.special else None, before, withdrawn)
    return Plan(completed, steps, payloads, job.config, sky, flown.name, _making=made)


def verify(
    *plans: Plan | File,
    orbit: File | None = None,
    satellite: str | None = None,
    config: Model | None = None,
) -> Verdict:
    """Check plans, files or folders as one timeline, as `sps verify` does.

    The limits are those of the first `Plan` given, or the defaults if all are files.
    """
    given = sources_of(plans)
    own = next((one.config for one in given if isinstance(one, BarePlan)), None)
    model = model_of(config, own or checking_model([Path(str(one)) for one in given], None))
    return verify_paths(given, model, path_of(orbit), satellite, config is None and own is None)


def assess(*plans: Plan | File, config: Model | None = None) -> Assessment:
    """Measure completeness and deep-field depth of plans, files or folders, as `sps assess` does.

    The model is that of the first `Plan` given, or else the one saved with the files.
    """
    given = sources_of(plans)
    is_saved = config is None and all(isinstance(one, Path) for one in given)
    file = Path(config) if isinstance(config, str | PathLike) else None
    model = model_of(None if file else config, model_of_paths(given, file))
    return assess_paths(given, model, mention_saved=is_saved)[0]


def moc(
    *plans: Plan | File,
    band: int | None = None,
    with_time: bool = False,
    order: int | None = None,
    good: bool = False,
    start: str | datetime | Time | None = None,
    end: str | datetime | Time | None = None,
    config: File | None = None,
) -> Any:
    """The detectors' footprints as mocpy's `MOC`, or `with_time` as its `STMOC`.

    It takes plans, simulations, archive tables or a coverage file, as `sps export --moc` does.
    """
    span_s = span_of(time_text(start), time_text(end), "`start`", "`end`")
    options = MocOptions(band, with_time, order, good, *span_s).checked()
    return moc_of(exposures_in(sources_of(plans), path_of(config)), options)[0]
