"""`sps autoplan`"""

from typing import Annotated

import typer

from sps_cli import options
from sps_cli.printing import echo, print_json, print_rows
from sps_common.files.wording import to_second
from sps_common.messages.subjects import SERVICES

HTTP_PORT = 9707


def autoplan(
    state: options.State = None,
    server: options.Server = None,
    release: Annotated[
        list[str] | None,
        options.value(
            "KINDS", "What it may release: next, unsafe, degraded, special, repair, all."
        ),
    ] = None,
    ahead_hours: Annotated[
        float, options.value("N", "Make the next plan when the plans end within this.")
    ] = 72,
    lead_hours: Annotated[
        float, options.value("N", "The uplink lead time. No repair starts sooner.")
    ] = 2,
    no_repairs: Annotated[bool, options.switch("--no-repairs", "Make only the next plan.")] = False,
    policy: options.Policy = None,
    seed: Annotated[int, options.value("N", "For the dither and random draws.", 0, 2**63 - 1)] = 0,
    now: Annotated[str | None, options.value("TIME", "Set its clock to this.")] = None,
    once: Annotated[bool, options.switch("--once", "Do one round, and exit.")] = False,
    http_host: options.HttpHost = "127.0.0.1",
    http_port: Annotated[
        int | None,
        options.value("N", f"For HTTP. Default: {HTTP_PORT}, or any if taken.", 0, 65535),
    ] = None,
    as_json: Annotated[bool, options.switch("--json", "With --once, print one object.")] = False,
) -> None:
    """Keep the next half week, and any repair that is due, ready as candidates.

    It runs beside the services until SIGTERM, and releases nothing without --release.
    With --once, the exit status is 1 if a plan is needed and no safe one can be made.
    """
    from sps_app.autoplan.daemon import clock_from, run_autoplan
    from sps_app.autoplan.needs import Settings, kinds_in
    from sps_app.autoplan.rounds import one_round
    from sps_app.client.opening import running_url
    from sps_app.inputs import read_policy, read_time
    from sps_common.errors import InputError

    settings = Settings(
        ahead_hours=ahead_hours,
        lead_hours=lead_hours,
        releases=kinds_in(release or ()),
        repairs=not no_repairs,
        policy=read_policy(policy),
        seed=seed,
    )
    now_s = None if now is None else read_time(now, "--now")
    if not once:
        if as_json:
            raise InputError("--json goes with --once; without that, the log is JSON already")
        ports = [HTTP_PORT, 0] if http_port is None else [http_port]
        run_autoplan(running_url(state, server), settings, now_s, http_host, ports)
    clock = clock_from(now_s, is_running=False)
    outcomes = options.address(state, server).run(
        lambda client: one_round(client, settings, clock), SERVICES, may_be_new=True
    )
    ok = all(one.action != "stuck" for one in outcomes)
    if as_json:
        print_json({"ok": ok, "outcomes": outcomes})
    elif not outcomes:
        echo("nothing is due")
    for one in () if as_json else outcomes:
        what = f"{one.request_id} ({one.plan_id}), from {to_second(one.start_utc or '')}"
        label = "STUCK" if one.action == "stuck" else one.action.capitalize()
        rows = [(label, f"{one.kind}: {what if one.request_id else 'no safe plan can be made'}")]
        print_rows([*rows, ("Because", one.reason), *[("Note", one.note)] * bool(one.note)])
    raise typer.Exit(not ok)
