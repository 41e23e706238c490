"""`sps predict`, `sps passes`, `sps telemetry` and `sps log`"""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from sps_cli import options, uses
from sps_cli.printing import echo, print_json, print_table
from sps_common.errors import InputError
from sps_common.files.wording import counted, to_second

if TYPE_CHECKING:
    from sps_common.messages.commands import ListedPass
    from sps_common.messages.facts import PassStatus


def predict(
    file: Annotated[
        Path, uses.INPUT, options.argument("FILE", "TLE, OMM, OEM, SPK or a Horizons table.")
    ],
    satellite: options.Satellite = None,
    retract: options.Retract = False,
    issued: options.Issued = None,
    by: options.By = None,
    reason: options.Reason = "",
    state: options.State = None,
    server: options.Server = None,
    as_json: options.Json = False,
) -> None:
    """Report an orbit predict. The next plan uses it, and the plans in force are checked on it.

    The exit status is 1 if a plan in force or a candidate is now unsafe, or could not be checked.
    """
    from sps_app.inputs import read_predict
    from sps_app.operations.facts import report_predict
    from sps_cli.standing_text import print_answer

    given, sender = read_predict(file, satellite), options.sender(by, reason, issued, retract)
    assert given
    answer = options.address(state, server).run(
        lambda client: report_predict(client, given, sender), may_be_new=not retract
    )
    found = answer.standing
    ok = not (found and (found.is_any_unsafe or found.state == "unchecked"))
    print_answer(answer, as_json, ok)
    raise typer.Exit(not ok)


def passes(
    file: Annotated[
        Path | None,
        uses.INPUT,
        options.argument("FILE", "A table of station, start_utc, end_utc and status."),
    ] = None,
    book: Annotated[bool, options.switch("--book", "These passes are booked or moved.")] = False,
    cancel: Annotated[bool, options.switch("--cancel", "These passes are cancelled.")] = False,
    missed: Annotated[bool, options.switch("--missed", "These contacts did not happen.")] = False,
    station: Annotated[str | None, options.value("NAME", "One pass, in place of a file.")] = None,
    time: Annotated[str | None, options.named("--time TIME", "Any instant in that pass.")] = None,
    out: Annotated[
        Path | None,
        uses.TABLE,
        options.file("--out", "The wanted passes: .csv, .ecsv, .fits or .vot."),
    ] = None,
    retract: options.Retract = False,
    issued: options.Issued = None,
    by: options.By = None,
    reason: options.Reason = "",
    state: options.State = None,
    server: options.Server = None,
    as_json: options.Json = False,
) -> None:
    """List the passes that are wanted or booked, or report what has become of some.

    A report replaces any earlier word on the same passage over the station, and leaves the other
    passes alone. With no column status and none of the three options, all are booked.
    """
    from sps_app.inputs import PassChanges, read_pass_changes, read_time
    from sps_app.operations.facts import list_passes, report_passes
    from sps_cli.files import write_wanted_passes
    from sps_cli.standing_text import print_answer
    from sps_common.messages.facts import PassChange

    flags: dict[PassStatus, bool] = {"booked": book, "cancelled": cancel, "missed": missed}
    chosen = [one for one, is_given in flags.items() if is_given]
    status = chosen[0] if chosen else None
    kept = options.address(state, server)
    if len(chosen) > 1:
        raise InputError("give only one of --book, --cancel and --missed")
    if not (file or station or time or status or retract or issued):
        listed = kept.run(list_passes)
        count = write_wanted_passes(out, listed) if out else 0
        _print_passes(listed, as_json)
        return echo(f"Wrote {counted(count, 'wanted contact')} to {out}", err=True) if out else None
    if out:
        raise InputError("--out goes with the list, and not with a report")
    if file and not (station or time):
        given = read_pass_changes(file, status)
    elif station and time and status and status != "booked" and not file:
        given = PassChanges((PassChange(station[:256], read_time(time, "--time"), None, status),))
    else:
        raise InputError("give a FILE, or else --station and --time with --cancel or --missed")
    sender = options.sender(by, reason, issued, retract)
    answer = kept.run(lambda client: report_passes(client, given, sender), may_be_new=not retract)
    return print_answer(answer, as_json)


def telemetry(
    time: Annotated[str, options.named("--time TIME", "The instant that it describes.")],
    attitude: Annotated[
        str | None, options.value("LON,LAT,PA", "Ecliptic degrees. Write it with an = sign.")
    ] = None,
    quaternion: Annotated[
        str | None, options.value("X,Y,Z,W", "Line of sight to ICRF, as in plan.csv.")
    ] = None,
    recorder_gbit: Annotated[float | None, options.value("N", "The recorder's fill.")] = None,
    retract: options.Retract = False,
    issued: options.Issued = None,
    by: options.By = None,
    reason: options.Reason = "",
    state: options.State = None,
    server: options.Server = None,
    as_json: options.Json = False,
) -> None:
    """Report the spacecraft's state. A plan or a replan from that time starts in it."""
    from sps_app.inputs import read_numbers, read_time
    from sps_app.operations.facts import report_telemetry
    from sps_cli.standing_text import print_answer

    time_s, sender = read_time(time, "--time"), options.sender(by, reason, issued, retract)
    angles, quat = read_numbers(attitude, "--attitude"), read_numbers(quaternion, "--quaternion")
    answer = options.address(state, server).run(
        lambda client: report_telemetry(client, time_s, angles, quat, recorder_gbit, sender),
        may_be_new=not retract,
    )
    print_answer(answer, as_json)


def log(
    last: Annotated[int | None, options.value("N", "Show only the last N rows.", 1)] = None,
    state: options.State = None,
    server: options.Server = None,
    as_json: options.Json = False,
) -> None:
    """List every fact, request, release, override, withdrawal and uplink, oldest first.

    A name is the sender's own word, which nothing checks. The server's users limit only who may
    send each kind of message.
    """
    from sps_app.operations.facts import read_log

    rows = options.address(state, server).run(read_log)[-(last or 0) :]
    if as_json:
        return print_json({"ok": True, "log": rows})
    if not rows:
        return echo("nothing has happened yet")
    table = [("CAME", "KIND", "FROM", "WHAT")]
    for one in rows:
        is_late = one.issued_utc and one.issued_utc[:16] < one.time_utc[:16]
        issued = (
            f"issued {to_second(one.issued_utc or '')}" if is_late and one.kind != "release" else ""
        )
        parts = one.about, issued, one.reason and f"reason: {one.reason}"
        table.append(
            (to_second(one.time_utc), one.kind, one.by or "-", "; ".join(filter(None, parts)))
        )
    print_table(table)
    return echo("FROM is the sender's own word: NATS does not say who sent a message.", err=True)


def _print_passes(listed: "list[ListedPass]", as_json: bool) -> None:
    if as_json:
        return print_json({"ok": True, "passes": listed})
    if not listed:
        return echo("no pass is wanted or booked")
    rows = [("STATION", "START", "END", "STATUS", "PLAN", "")]
    for one in listed:
        plan = f"{one.plan_id} (candidate {one.candidate})" if one.candidate else one.plan_id
        rows.append(
            (one.station, one.start_utc, one.end_utc, one.status, plan or "-", one.note or "")
        )
    return print_table(rows)
