"""`sps glitch`"""

from pathlib import Path
from typing import Annotated

import typer

from sps_cli import options, uses
from sps_cli.printing import echo, print_json

_LISTED = 20


def glitch(
    obs_ids: Annotated[
        list[str] | None,
        options.argument("OBS_ID", "Such as 2025W22_2B_0321_3, or an image's id or file."),
    ] = None,
    file: Annotated[
        Path | None,
        uses.INPUT,
        options.file("--file", "A list of ids, a table with obs_id, or an ODIR report."),
    ] = None,
    reason: Annotated[str, options.value("TEXT", "Why; it is kept with the flags.")] = "",
    retract: Annotated[bool, options.switch("--retract", "Take the flags back.")] = False,
    state: options.State = None,
    server: options.Server = None,
    as_json: options.Json = False,
) -> None:
    """Flag exposures as glitched, so that their targets are observed again.

    If any id is rejected the exit status is 2, and the others still count.
    """
    from sps_app.glitch import read_flags
    from sps_app.operations.flags import flag

    given = read_flags(obs_ids or (), file, reason)
    done = options.address(state, server).run(lambda one: flag(one, given, retract), waits=False)
    passed = sum(answer.passed or 0 for answer in done.answers)
    restored = [one for answer in done.answers for one in answer.restored or ()]
    applied, outdated, notes = done.applied, done.outdated, done.warnings
    rejected = [{"obs_id": one, "reason": why} for one, why in done.rejected]
    if as_json:
        lists = {"applied": applied, "outdated": outdated, "rejected": rejected}
        reported = {"passed": passed, "restored": restored} if given.report else {}
        print_json({"ok": not rejected, **lists, **reported, **({"notes": notes} if notes else {})})
    else:
        stale = f", {len(outdated)} overruled by a later word" if outdated else ""
        verb = "retracted" if retract or (given.report and given.report.retract) else "flagged"
        typer.echo(f"{len(applied)} {verb}{stale}, {len(rejected)} rejected")
        if passed:
            typer.echo(f"{passed} passed by the report, of which {len(restored)} lost a flag")
        for note in notes:
            echo(f"note: {note}", err=True)
        for one in rejected[:_LISTED]:
            where = given.places.get(one["obs_id"], "")
            echo(f"{where}{one['obs_id']}: {one['reason']}", err=True)
        if len(rejected) > _LISTED:
            typer.echo(f"and {len(rejected) - _LISTED} more; --json lists them all", err=True)
    if rejected:
        raise typer.Exit(2)
