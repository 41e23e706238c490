"""The files that commands read before an operation, and write after it."""

import os
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path

from msgspec import structs

from sps_analysis.export.tables import write_described
from sps_app.client.core import Client, Event
from sps_app.client.opening import Address, open_client
from sps_app.coverage_import import CoverageImport, ModelFiles
from sps_app.inputs import config_for_coverage
from sps_app.operations import plans
from sps_app.operations.backup import back_up
from sps_app.operations.backup_file import About, Backup
from sps_app.operations.coverage import Changed, changed_by, export_coverage
from sps_app.operations.facts import report_outages
from sps_app.operations.in_force import Deployed, deployed_plans
from sps_app.operations.restore import Restored, Restoring, restore
from sps_app.plan_options import PlanOptions, prepare_early, prepare_for
from sps_app.plan_output import (
    WrittenPlan,
    check_writable,
    load_plotting,
    load_report_code,
    write_folder,
)
from sps_app.sender import ME, Sender
from sps_app.stack.event_loop import run_async
from sps_app.stack.local import Say
from sps_app.stack.state_folder import RULES_FILE
from sps_common.errors import InputError
from sps_common.files.config_file import parse_flight_rules
from sps_common.files.schedules import read_outages
from sps_common.files.text import read_text, replacing, warn
from sps_common.messages.commands import ListedPass
from sps_common.messages.events import PlanAccepted, PlanCompleted
from sps_common.messages.subjects import Key
from sps_common.plans.plan import Plan


def plan_into_folder(
    out: Path,
    key: Key,
    given: PlanOptions,
    state: Path | None,
    url: str | None,
    on_event: Callable[[Event], None],
    say: Say,
    log: Say | None,
) -> WrittenPlan:
    """Have the services make a plan, then write and verify its files. See `open_client`."""
    early, completed_id = prepare_early(given, kept := bool(url or state)), None
    if given.replan and not kept:
        raise InputError("--replan needs the earlier plans: give --state DIR or --server URL")
    if given.hold and not kept:
        raise InputError("--hold needs a place to keep the plan: give --state DIR or --server URL")
    check_writable(out)

    def note(event: Event) -> None:
        nonlocal completed_id
        completed_id = event.plan_id if isinstance(event, PlanCompleted) else None
        if isinstance(event, PlanAccepted):  # the services are busy now, and this process is not
            load_report_code()
        on_event(event)

    async def ask() -> Plan:
        is_dry = key.lane == "dryrun"
        async with open_client(
            state, url, log=log, on_wait=say, meanwhile=load_plotting, only_dry_runs=is_dry
        ) as client:
            prepared = await prepare_for(client, given, early) if kept or not early else early
            return await plans.request(client, prepared, key, note)

    try:
        return write_plan_folder(out, run_async(ask()))
    except BaseException:
        if kept and completed_id:
            say(f"plan {completed_id} is complete; `sps fetch {key.request_id}` gives its files")
        raise


def write_plan_folder(out: Path, plan: Plan) -> WrittenPlan:
    for message in plan.warnings:
        warn(message)
    return write_folder(out, plan, may_fork=True)


def import_file(
    kept: Address,
    file: Path,
    replace: bool,
    model: ModelFiles,
    complete: bool = False,
    sender: Sender = ME,
) -> Changed:
    is_new = bool(kept.state and not kept.state.is_dir())
    given = CoverageImport(file, replace, model, is_new, complete, sender)
    changed = kept.run(given.send, may_be_new=not sender.retract)
    for message in changed.warnings:
        warn(message)
    return changed


def export_coverage_to(kept: Address, file: Path) -> int:
    """Write the coverage-to-date file, compressed if it ends in .gz. Returns its size."""
    data = kept.run(Client.export_coverage if file.suffix.lower() == ".gz" else export_coverage)
    with replacing(file) as out:
        return out.buffer.write(data)


def report_outages_in(kept: Address, file: Path, sender: Sender) -> Changed:
    outages = read_outages(file)

    async def report(client: Client) -> Changed:
        return await changed_by(client, await report_outages(client, outages, sender))

    changed = kept.run(report)
    for message in changed.warnings:
        warn(f"{file}: {message}")
    return changed


def write_wanted_passes(out: Path, listed: Sequence[ListedPass]) -> int:
    """Write the passes that are yet to be booked, each once, as `sps passes` reads them."""
    wanted: list[ListedPass] = []
    for one in (one for one in listed if one.status == "wanted"):
        same = (
            n
            for n, o in enumerate(wanted)
            if o.station == one.station and o.end_utc >= one.start_utc
        )
        if (place := next(same, None)) is None:
            wanted.append(one)
        else:  # two candidates may want the same pass
            wanted[place] = structs.replace(
                wanted[place], end_utc=max(wanted[place].end_utc, one.end_utc)
            )
    columns = {
        "station": ([one.station for one in wanted], "meta.id;instr.obsty", "Ground station"),
        "start_utc": ([one.start_utc for one in wanted], "time.start", "Start, ISO 8601"),
        "end_utc": ([one.end_utc for one in wanted], "time.end", "End, ISO 8601"),
    }
    write_described(out, columns)
    return len(wanted)


def deployed_in(kept: Address, ids: Sequence[Path] | None, config_file: Path | None) -> Deployed:
    """A deployment's plans, with the model in `config_file` if one is given."""
    found = kept.run(partial(deployed_plans, wanted=list(map(str, ids or ()))))
    return found._replace(config=config_for_coverage(config_file, found.config))


def save_backup(kept: Address, path: Path) -> About:
    """Write a backup that only its owner can read, with a state folder's flight rules."""
    rules = kept.state and kept.state / RULES_FILE
    if text := read_text(rules) if rules and rules.exists() else None:
        parse_flight_rules(text, rules)
    with replacing(path, mode=0o600) as file:
        about = kept.run(lambda client: back_up(client, file.buffer, text), services=())
        file.flush()
        if path.is_file() or not path.exists():
            os.fsync(file.fileno())
    return about


def restore_backups(kept: Address, paths: Sequence[Path], accept_loss: bool) -> Restored:
    """Restore these files. A state folder that has no flight rules gets those of the last."""
    given = Restoring(map(Backup, paths), accept_loss)
    restored = kept.run(partial(restore, given=given), may_be_new=bool(paths))
    rules = given.backups[-1].about.flight_rules if paths else None
    if rules and kept.state and not (kept.state / RULES_FILE).exists():
        with replacing(kept.state / RULES_FILE) as file:
            file.write(rules)
    return restored
