"""`sps plans`, `sps fetch`, `sps release`, `sps cancel` and `sps uplinked`"""

from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from sps_cli import options, uses
from sps_cli.printing import echo, print_json, print_result, print_rows, print_table
from sps_common.files.wording import counted
from sps_common.messages.subjects import SERVICES

if TYPE_CHECKING:
    from sps_common.messages.commands import ListedPlan


def plans(
    state: options.State = None, server: options.Server = None, as_json: options.Json = False
) -> None:
    """List plans, candidates and requests, each with its state."""
    from sps_app.operations.plan_list import list_plans

    listed = options.address(state, server).run(list_plans)
    if as_json:
        return print_json({"ok": True, "plans": listed})
    if not listed:
        return echo("no plans yet")
    released = {one.released_from for one in listed}
    shown = (one for one in listed if not (one.state == "released" and one.request_id in released))
    return print_table([("PLAN", "STATE", "START", "END", "REQUEST", ""), *map(_row, shown)])


def fetch(
    wanted: options.PlanId,
    out: options.PlanOut,
    state: options.State = None,
    server: options.Server = None,
    as_json: options.Json = False,
) -> None:
    """Write a plan's files again, and verify them.

    The ids `next` and `repair` name the candidates that `sps autoplan` has ready.
    """
    from sps_app.operations.plans import fetch
    from sps_app.plan_output import check_writable
    from sps_cli.files import write_plan_folder
    from sps_cli.plan_text import print_plan

    check_writable(out)
    ((plan, listed),) = options.address(state, server).run(partial(fetch, wanted=[wanted]))
    written = write_plan_folder(out, plan)
    cure = f"`sps release {listed.request_id}` publishes it" * (listed.state == "held")
    remarks = _remarks(listed, with_reason=False)
    print_plan(written, as_json, fate="; ".join(filter(None, [listed.state, remarks, cure])))


def release(
    wanted: options.PlanId,
    out: Annotated[
        Path | None, uses.PLAN_FOLDER, options.named("--out DIR", "Also write the plan's files.")
    ] = None,
    override_past: options.OverridePast = False,
    state: options.State = None,
    server: options.Server = None,
    request_id: Annotated[
        str | None, options.value("ID", "The id of the request that publishes it.")
    ] = None,
    timeout: options.Timeout = 300,
    as_json: options.Json = False,
    by: options.By = None,
    reason: options.Reason = "",
) -> None:
    """Publish a held plan, exactly as it was reviewed.

    It is refused if a plan or an import came between, or if a report has made it unsafe or wrong.
    """
    from msgspec import to_builtins

    from sps_app.operations.plans import release
    from sps_app.plan_output import check_writable
    from sps_cli.files import write_plan_folder
    from sps_cli.plan_text import heading_rows, notice_rows, print_plan

    if out:
        check_writable(out)
    releasing = partial(
        release,
        wanted=wanted,
        request_id=request_id,
        override_past=override_past,
        timeout_s=timeout,
        sender=options.sender(by, reason),
    )
    plan = options.address(state, server).run(releasing, SERVICES)
    event = plan.completed
    if out:
        print_plan(write_plan_folder(out, plan), as_json)
    elif as_json:
        print_json({"ok": True, **to_builtins(event)})
    else:
        released = f"the {event.step_count:,} steps held as {event.released_from}, verified again"
        print_rows([*heading_rows(event), *notice_rows(event), ("Released", released)])


def cancel(
    wanted: options.PlanId,
    state: options.State = None,
    server: options.Server = None,
    as_json: options.Json = False,
    by: options.By = None,
    reason: options.Reason = "",
) -> None:
    """Stop a request that is queued or being planned, or withdraw a held plan."""
    from sps_app.operations.plans import cancel

    listed = options.address(state, server).run(
        partial(cancel, wanted=wanted, sender=options.sender(by, reason))
    )
    later = "" if listed.state == "cancelled" else "; it fails when its turn comes"
    text = f"request {listed.request_id} is cancelled{later}"
    print_result(as_json, {"ok": True, "plan": listed}, text)


def uplinked(
    wanted: options.PlanId,
    until: Annotated[str | None, options.value("TIME", "Default: the end of the plan.")] = None,
    state: options.State = None,
    server: options.Server = None,
    as_json: options.Json = False,
    digest: Annotated[
        str | None, options.value("SHA256", "Of the steps that were loaded, as in plan.json.")
    ] = None,
    rejected: Annotated[
        bool, options.switch("--rejected", "It was not loaded. Say why with --reason.")
    ] = False,
    retract: options.Retract = False,
    issued: options.Issued = None,
    by: options.By = None,
    reason: options.Reason = "",
) -> None:
    """Report how far a plan is on board, so that no replan starts before that.

    The exit status is 1 if what is on board is not what is in force.
    """
    from sps_app.inputs import read_time
    from sps_app.operations.plans import report_uplink
    from sps_cli.standing_text import print_answer

    until_s = None if until is None else read_time(until, "--until")
    sender = options.sender(by, reason, issued, retract)
    answer = options.address(state, server).run(
        lambda client: report_uplink(client, wanted, until_s, digest, rejected, sender)
    )
    ok = not (answer.standing and "uplink_mismatch" in answer.standing.problem_counts)
    if answer.uplinked_until_utc and not as_json:
        echo(f"plans are uplinked until {answer.uplinked_until_utc}")
    print_answer(answer, as_json, ok)
    raise typer.Exit(not ok)


def _row(one: "ListedPlan") -> tuple[str, ...]:
    times = (f"{utc[:19]}Z" if utc else "-" for utc in (one.start_utc, one.end_utc))
    return one.plan_id or "-", one.state, *times, one.request_id or "-", _remarks(one)


def _remarks(one: "ListedPlan", with_reason: bool = True) -> str:
    cut, on_board = one.superseded_from_utc, one.uplinked_until_utc
    remarks = [
        cut and one.state == "committed" and f"superseded from {cut[:19]}Z",
        one.released_from and f"released from {one.released_from}",
        one.exposures_lost and f"{counted(one.exposures_lost, 'exposure')} lost",
        on_board and f"uplinked until {on_board[:19]}Z",
        one.dry_run and one.state in ("queued", "planning", "failed") and "not for the ground",
        one.note,
        with_reason and one.state == "held" and (one.reason or None),
    ]
    return "; ".join(text for text in remarks if isinstance(text, str))
