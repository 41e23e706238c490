"""`sps special add|list|withdraw`"""

from collections.abc import Sequence
from pathlib import Path
from typing import Annotated

import typer

from sps_cli import options, uses
from sps_cli.printing import echo, print_json

special = typer.Typer(help="Add, list or withdraw special requests.")


@special.command()
def add(
    file: Annotated[
        Path, uses.SPECIAL_TABLE, options.argument("FILE", "A table as for `sps plan --special`.")
    ],
    retract: options.Retract = False,
    issued: options.Issued = None,
    by: options.By = None,
    reason: options.Reason = "",
    state: options.State = None,
    server: options.Server = None,
    as_json: options.Json = False,
) -> None:
    """Open special requests for the next plan."""
    from sps_app.operations.facts import add_special
    from sps_cli.standing_text import print_answer

    sender = options.sender(by, reason, issued, retract)
    answer = options.address(state, server).run(
        lambda client: add_special(client, file, sender), may_be_new=not retract
    )
    print_answer(answer, as_json)


@special.command("list")
def list_(
    state: options.State = None, server: options.Server = None, as_json: options.Json = False
) -> None:
    """List every request, with how many of its exposures are planned and good."""
    _print(state, server, (), as_json)


@special.command()
def withdraw(
    names: Annotated[list[str], options.argument("NAME", "Names or ids of requests.")],
    state: options.State = None,
    server: options.Server = None,
    as_json: options.Json = False,
    by: options.By = None,
    reason: options.Reason = "",
) -> None:
    """Plan no more for these requests. What is planned already stays, unless you replan."""
    _print(state, server, names, as_json, by, reason)


def _print(
    state: Path | None,
    server: str | None,
    names: Sequence[str],
    as_json: bool,
    by: str | None = None,
    reason: str = "",
) -> None:
    from sps_app.operations.coverage import list_special
    from sps_common.files.wording import aligned, to_second

    sender = options.sender(by, reason)
    listed = options.address(state, server).run(lambda client: list_special(client, names, sender))
    if as_json:
        return print_json({"ok": True, "special": listed})
    rows = []
    for one in listed:
        span = to_second(one.start_utc), to_second(one.end_utc)
        rows.append((one.id, one.state, f"{one.done} of {one.asked}", *span, one.name))
    table = aligned([("Id", "State", "Exposures", "From", "To", "Name"), *rows], "<<><<<")
    return echo("\n".join(table) if rows else "There is no special request.")
