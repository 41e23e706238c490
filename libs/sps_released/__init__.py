"""The functions and classes of release 0.2 in their old shapes, on top of today's.

Only the table in `sps_common.moved` leads here.
"""

import tempfile
from collections.abc import Awaitable, Callable, Iterator, Sequence
from contextlib import contextmanager
from datetime import datetime
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple, TypeVar, cast

from sps_app.client.core import Client, PublishedPlan
from sps_app.client.opening import Address, running_url, server_url
from sps_app.coverage_import import ModelFiles
from sps_app.glitch import GivenFlags
from sps_app.inputs import read_time
from sps_app.operations import flags, plans, status
from sps_app.operations.coverage import export_coverage, list_special
from sps_app.operations.plan_list import list_plans
from sps_app.operations.watch import follow_plans
from sps_app.plan_output import WrittenPlan, check_writable, write_folder
from sps_app.sender import Sender
from sps_app.stack.local import Say
from sps_app.when.outputs import Outputs
from sps_app.when.sources import Sources
from sps_cli import files
from sps_cli.printing import Remarks
from sps_common.bus.records import Stored
from sps_common.errors import InputError
from sps_common.files.overwrites import Named, check_overwrites
from sps_common.files.plan_file import PlanRows
from sps_common.messages.commands import CoverageSummary, ListedPlan, ListedSpecial
from sps_common.messages.events import GlitchAnswer
from sps_common.messages.subjects import SERVICES, ServiceName
from sps_common.model.config import Config
from sps_common.model.steps import Step
from sps_common.plans.folder import PlanFolder
from sps_common.plans.notes import PlanNotes
from sps_common.plans.plan import Plan
from sps_ephemeris.core import sky_at
from sps_ephemeris.orbit import Orbit
from sps_verify.verdict import Verdict

T = TypeVar("T")


class FetchedPlan(NamedTuple):
    """A plan with the config and the orbit that its files are made from."""

    plan: PublishedPlan
    config: Config
    orbit: Orbit

    @classmethod
    def of(cls, plan: Plan) -> "FetchedPlan":
        published = PublishedPlan(plan.completed, list(plan.steps), list(plan.payloads))
        return cls(published, plan.config, cast("partial[Any]", plan.sky).args[0])

    def write(self, folder: Path) -> WrittenPlan:
        verdict = write_files(folder, self.plan, self.orbit, self.config, may_fork=True)
        return WrittenPlan(folder, self.plan.completed, self.config, verdict)


def write_files(
    folder: Path, plan: PublishedPlan, orbit: Orbit, config: Config, may_fork: bool = False
) -> Verdict:
    sky = partial(sky_at, orbit)
    whole = Plan(plan.completed, tuple(plan.steps), plan.payloads, config, sky, orbit.name)
    return write_folder(folder, whole, may_fork).verdict


async def fetch_plan(client: Client, listed: ListedPlan) -> FetchedPlan:
    return FetchedPlan.of(await plans.fetch_plan(client, listed))


async def with_inputs(
    client: Client, plan: PublishedPlan, orbit: Orbit | None = None
) -> FetchedPlan:
    return FetchedPlan.of(await plans.with_inputs(client, plan, orbit))


class KeptCoverage(Address):
    """The coverage in a state folder or on a server. Each call starts its service if need be."""

    @property
    def exists(self) -> bool:
        return self.state is None or self.state.is_dir()

    def ask(
        self,
        call: Callable[[Client], Awaitable[T]],
        may_be_new: bool = False,
        queued: bool = False,
        services: Sequence[ServiceName] = ("coverage",),
    ) -> T:
        return self.run(call, services, may_be_new=may_be_new, waits=not queued)

    def summary(self) -> CoverageSummary:
        return self.run(Client.coverage)

    def export(self) -> bytes:
        return self.run(export_coverage)

    export_to = files.export_coverage_to

    def report_outages(self, file: Path, retract: bool) -> CoverageSummary | None:
        return files.report_outages_in(self, file, Sender(retract=retract)).coverage


class KeptPlans(KeptCoverage):
    """The plans in a state folder or on a server. Each `wanted` is a plan id or a request id."""

    def listed(self) -> list[ListedPlan]:
        return self.run(list_plans)

    def fetch(self, wanted: str, out: Path) -> tuple[WrittenPlan, ListedPlan]:
        check_writable(out)
        ((plan, listed),) = self.run(partial(plans.fetch, wanted=[wanted]))
        return files.write_plan_folder(out, plan), listed

    @contextmanager
    def as_paths(self, names: Sequence[str]) -> Iterator[list[Path]]:
        is_kept = self.state or server_url(self.state, self.server)
        ids = [name for name in dict.fromkeys(names) if is_kept and not Path(name).exists()]
        with tempfile.TemporaryDirectory(prefix="sps-") as folder:
            paths = {
                one: self.fetch(one, Path(folder, str(n)))[0].folder for n, one in enumerate(ids)
            }
            yield [paths.get(name, Path(name)) for name in names]

    def release(
        self, wanted: str, request_id: str | None, override_past: bool, timeout_s: float
    ) -> FetchedPlan:
        call = partial(plans.release, wanted=wanted, request_id=request_id, timeout_s=timeout_s)
        return FetchedPlan.of(self.run(partial(call, override_past=override_past), SERVICES))

    def cancel(self, wanted: str) -> ListedPlan:
        return self.run(partial(plans.cancel, wanted=wanted))

    def report_uplink(self, wanted: str, until: str | None) -> str:
        until_s = None if until is None else read_time(until, "--until")
        answer = self.run(
            lambda client: plans.report_uplink(client, wanted, until_s, sender=Sender(""))
        )
        if answer.uplinked_until_utc is None:
            raise InputError(answer.error or "the report was refused")
        return answer.uplinked_until_utc


def kept_plans(state: Path | None, server: str | None) -> KeptPlans:
    return KeptPlans(state, server, Remarks())


def import_file(
    kept: Address, file: Path, replace: bool, model: ModelFiles
) -> tuple[CoverageSummary, dict[str, int] | None]:
    summary, matching, *_ = files.import_file(kept, file, replace, model)
    assert summary
    return summary, matching


def send_flags(kept: Address, given: GivenFlags, retract: bool) -> list[GlitchAnswer]:
    return kept.run(lambda client: flags.flag(client, given, retract), waits=False).answers


def kept_special(kept: Address, withdraw: Sequence[str] = ()) -> list[ListedSpecial]:
    return kept.run(lambda client: list_special(client, withdraw))


def system_status(kept: Address, read_whole: bool) -> status.SystemStatus:
    return kept.run(lambda client: status.system_status(client, read_whole), waits=False)


def watch_plans(
    state: Path | None,
    server: str | None,
    plan: str | None,
    since: datetime | None,
    on_event: Callable[[Stored], None],
    say: Say,
) -> None:
    if not (state and plan):
        state, server = None, running_url(state, server)
    Address(state, server, say).run(
        lambda one: follow_plans(one, plan, since, on_event, say), waits=False
    )


def _folder_of(rows: PlanRows) -> PlanFolder:
    folder = PlanFolder(rows.source)
    folder.rows = rows
    return folder


def own_notes(rows: PlanRows, remarks: list[str]) -> PlanNotes | None:
    return _folder_of(rows).own_notes(remarks)


def read_steps(rows: PlanRows) -> list[Step]:
    return list(_folder_of(rows).steps)


def plan_start_s(path: Path | str) -> float:
    return PlanFolder(path).start_s


def check_outputs(
    sources: Sources, out: Path | None, plot: Path | None, inputs: Sequence[Path | None] = ()
) -> None:
    Outputs(out, plot=plot).check()
    check_overwrites(
        [Named(one, "the answer") for one in (out, plot) if one],
        [Named(one, "the question") for one in inputs if one and one.is_file()],
    )
