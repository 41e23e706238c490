"""`sps status`, `backup`, `restore` and `monitor`"""

from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from sps_cli import options, uses
from sps_cli.printing import print_json, print_rows
from sps_common.files.wording import counted, to_second

if TYPE_CHECKING:
    from sps_app.operations.status import Replica
    from sps_common.messages.store import PlanSpan, StoreStatus

_DIGEST = 12  # characters


def status(
    state: options.State = None,
    server: options.Server = None,
    check: Annotated[bool, options.switch("--check", "Read every stored message first.")] = False,
    as_json: options.Json = False,
) -> None:
    """Show the services, the store, the queue, the predict, the rules and how the plans stand.

    The exit status is 0 if the system can plan, and 1 if it cannot.
    """
    from sps_app.operations.status import system_status

    found = options.address(state, server).run(
        partial(system_status, read_whole=check), waits=False
    )
    if as_json:
        print_json(found)
    else:
        services = "; ".join(
            f"{', '.join(name for name, its in found.services.items() if its == one)}: {one}"
            for one in dict.fromkeys(found.services.values())
        )
        print_rows([("Services", services or "started by each command")])
        print_rows(_replica_rows(found.replicas))
        print_rows(_store_rows(found.store) if found.store else ())
        print_rows(("Note", one) for one in found.notes)
        print_rows([("FAULT", one) for one in found.faults] or [("Result", "ready to plan")])
    raise typer.Exit(not found.ok)


def _replica_rows(replicas: Sequence["Replica"]) -> Iterator[tuple[str, str]]:
    for index, one in enumerate(replicas):
        rules = f", given rules {one.flight_rules[:_DIGEST]}" if one.flight_rules else ""
        about = f"{one.service:<12}{one.name}: {one.state}, version {one.version}{rules}"
        yield "" if index else "Replicas", about


def _store_rows(store: "StoreStatus") -> Iterator[tuple[str, str]]:
    from sps_cli.standing_text import standing_rows
    from sps_common.messages import streams

    def size(*names: str) -> str:
        return f"{sum(one.bytes for n, one in store.streams.items() if n in names) / 1e6:,.1f} MB"

    def span(plan: "PlanSpan | None", absent: str) -> str:
        if store.damage or not plan:
            return "unknown" if store.damage else absent
        return f"{plan.plan_id}, {to_second(plan.start_utc)} to {to_second(plan.end_utc)}"

    read = "sound" if store.is_read_whole else "sound as far as read; --check reads it all"
    parts = f"plans {size(streams.PLANS)}, ledger {size(streams.LEDGER)}"
    yield "Store", f"{size(*store.streams)} ({parts}); {'DAMAGED' if store.damage else read}"
    yield from (("", note) for note in store.notes)
    nouns = {"plans": "plan", "dryruns": "dry run", "glitches": "flag message"}
    queued = ", ".join(counted(n, nouns[name]) for name, n in store.queue.items())
    yield "Queue", queued or "unknown"
    yield "In force", span(store.in_force, "no plan covers the present")
    yield "Last plan", span(store.last_plan, "none")
    if predict := store.predict:
        since = "its epoch was" if predict.epoch_utc else "first given"
        age = f"{since} {predict.age_s / 86400:.1f} days ago"
        yield "Predict", f"{predict.name}, {age}, ends {to_second(predict.end_utc)}"
    elif store.last_plan:
        yield "Predict", "none: the nominal orbit"
    if store.timeline and store.last_plan:
        yield from standing_rows(store.timeline)
    rules = store.flight_rules
    yield "Rules", f"flight rules {rules.digest[:_DIGEST]}" if rules else "no flight rules"


def backup(
    file: Annotated[Path, uses.BACKUP, options.argument("FILE", "The zip file to write.")],
    state: options.State = None,
    server: options.Server = None,
    as_json: options.Json = False,
) -> None:
    """Save the whole store, plan history included. The system may be running.

    Of a damaged store it saves what is left, and exits with 1.
    """
    from sps_cli.files import save_backup

    about = save_backup(options.address(state, server), file)
    if as_json:
        print_json({"ok": not about.faults, "file": str(file), "backup": about})
    else:
        messages = counted(sum(one.messages for one in about.streams.values()), "message")
        print_rows([("Saved", f"{counted(len(about.plan_ids), 'plan')} in {messages}, to {file}")])
        print_rows(("DAMAGED", fault) for fault in about.faults)
    raise typer.Exit(bool(about.faults))


def restore(
    files: Annotated[
        list[Path] | None, uses.INPUT, options.argument("FILE", "Backups of one store.")
    ] = None,
    state: options.State = None,
    server: options.Server = None,
    accept_loss: Annotated[
        bool, options.switch("--accept-loss", "Go on without what no backup holds.")
    ] = False,
    as_json: options.Json = False,
) -> None:
    """Fill an empty store from backups. Each supplies what the others lack.

    With no file, --accept-loss has a damaged store go on from what is left of it.
    """
    from sps_cli.files import restore_backups

    done = restore_backups(options.address(state, server), files or (), accept_loss)
    if as_json:
        return print_json({"ok": True, **done._asdict()})
    held = done.coverage
    last = f", the last {held.last_plan_id}" if held.last_plan_id else ""
    print_rows([("Restored", counted(done.messages, "message"))] if files else [])
    good = counted(held.good, "good exposure")
    print_rows([("Coverage", f"{good} in {counted(held.plans, 'plan')}{last}")])
    return print_rows(("Note", note) for note in done.notes)


def monitor(
    store: Annotated[Path, uses.STATE, options.argument("DIR", "The NATS server's store.")],
    nats: Annotated[
        str, options.value("HOST:PORT", "Its monitoring port, set with -m.")
    ] = "127.0.0.1:8222",
    http_host: options.HttpHost = "127.0.0.1",
    http_port: Annotated[int, options.value("N", "The port for HTTP.", 0, 65535)] = 9706,
) -> None:
    """Serve metrics of a NATS server and its disk, until SIGTERM."""
    from sps_app.monitor import run_monitor

    run_monitor(nats, store, http_host, http_port)
