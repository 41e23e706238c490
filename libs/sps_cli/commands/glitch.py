"""`sps glitch`"""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from sps_cli.bus_options import (
    Remarks,
    ServerOption,
    StateOption,
    kept_server_url,
    run_async,
)
from sps_cli.inputs import JsonOption, print_json
from sps_common.errors import InputError
from sps_common.files.text import printable

if TYPE_CHECKING:
    from sps_common.messages.events import GlitchAnswer

_LISTED = 20


def glitch(
    obs_ids: Annotated[
        list[str] | None,
        typer.Argument(metavar="[OBS_ID]...", help="Such as 2025W22_2B_0321_3, short or long."),
    ] = None,
    file: Annotated[
        Path | None,
        typer.Option("--file", metavar="FILE", help="A list of ids, or a table with obs_id."),
    ] = None,
    retract: Annotated[bool, typer.Option("--retract", help="Take the flags back.")] = False,
    state: StateOption = None,
    server: ServerOption = None,
    as_json: JsonOption = False,
) -> None:
    """Flag exposures as glitched, so that their targets are observed again.

    If any id is rejected the exit status is 2, and the others still count.
    """
    places = dict.fromkeys((one.strip() for one in obs_ids or ()), "")
    if file:
        places |= _read_ids(file)
    elif not places:
        raise InputError("give exposure ids, or a file of them with --file")
    if not all(one.isprintable() for one in places):
        raise InputError("an exposure id holds a character that cannot be printed")
    answers = run_async(_flag(state, kept_server_url(state, server), list(places), retract))
    if errors := [answer.error for answer in answers if answer.error]:
        raise InputError(errors[0])
    applied = [one for answer in answers for one in answer.applied]
    outdated = [one for answer in answers for one in answer.outdated]
    rejected = [
        {"obs_id": one, "reason": group.reason}
        for answer in answers
        for group in answer.rejected
        for one in group.obs_ids
    ]
    if as_json:
        print_json(
            {"ok": not rejected, "applied": applied, "outdated": outdated, "rejected": rejected}
        )
    else:
        stale = f", {len(outdated)} overruled by a later word" if outdated else ""
        verb = "retracted" if retract else "flagged"
        typer.echo(f"{len(applied)} {verb}{stale}, {len(rejected)} rejected")
        for one in rejected[:_LISTED]:
            where = places.get(one["obs_id"], "")
            typer.echo(printable(f"{where}{one['obs_id']}: {one['reason']}"), err=True)
        if len(rejected) > _LISTED:
            typer.echo(f"and {len(rejected) - _LISTED} more; --json lists them all", err=True)
    if rejected:
        raise typer.Exit(2)


def _read_ids(file: Path) -> dict[str, str]:
    """Each id in a file, with its place for a message."""
    from sps_common.files.tables import read_table

    table = read_table(file, ("obs_id",), headerless=True)
    rows = zip(table.texts("obs_id"), table.lines.tolist(), strict=True)
    return {obs_id: f"{file}, line {line}: " for obs_id, line in rows if obs_id}


async def _flag(
    state: Path | None, url: str | None, obs_ids: list[str], retract: bool
) -> list["GlitchAnswer"]:
    from sps_app.client import open_client

    # A running system queues flags even while its coverage service is down.
    async with open_client(state, url, () if url else ["coverage"], on_wait=Remarks()) as client:
        return await client.flag(obs_ids, retract)
