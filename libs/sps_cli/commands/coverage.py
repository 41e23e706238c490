"""`sps coverage show|export|import|outage`"""

from collections.abc import Awaitable, Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, TypeVar

import typer

from sps_cli.bus_options import (
    Remarks,
    ServerOption,
    StateOption,
    kept_server_url,
    run_async,
)
from sps_cli.inputs import ConfigOption, DeepTargetsOption, JsonOption, print_json, read_config
from sps_common.errors import InputError
from sps_common.files.text import printable

if TYPE_CHECKING:
    from sps_app.client import Client
    from sps_common.messages.commands import CoverageSummary
    from sps_common.model.config import Config
    from sps_coverage.flown import Flown

T = TypeVar("T")

coverage = typer.Typer(help="Show, export, import or correct the coverage to date.")


@coverage.command()
def show(
    state: StateOption = None, server: ServerOption = None, as_json: JsonOption = False
) -> None:
    """Summarise the plans, exposures and targets observed so far."""
    _print(_ask(state, server, lambda client: client.coverage()), as_json)


@coverage.command()
def export(
    file: Annotated[
        Path | None,
        typer.Argument(metavar="[FILE]", help="Compressed if it ends in .gz. Default: stdout."),
    ] = None,
    state: StateOption = None,
    server: ServerOption = None,
    as_json: JsonOption = False,
) -> None:
    """Write the coverage-to-date file, which is enough to rebuild on an empty server."""
    from sps_common.files.text import replacing
    from sps_coverage.file_format import expanded

    packed = _ask(state, server, lambda client: client.export_coverage())
    if file is None:
        typer.echo(expanded(packed))
        return
    data = packed if file.suffix == ".gz" else expanded(packed)
    with replacing(file) as out:
        out.buffer.write(data)
    if as_json:
        print_json({"ok": True, "file": str(file), "bytes": len(data)})
    else:
        typer.echo(printable(f"wrote {file} ({len(data) / 1e6:.1f} MB)"))


@coverage.command("import")
def import_(
    file: Annotated[
        Path,
        typer.Argument(metavar="FILE", help="A coverage-to-date file, or flown exposures."),
    ],
    replace: Annotated[
        bool, typer.Option("--replace", help="Discard the coverage that is there.")
    ] = False,
    config_file: ConfigOption = None,
    deep_targets: DeepTargetsOption = None,
    state: StateOption = None,
    server: ServerOption = None,
    as_json: JsonOption = False,
) -> None:
    """Restore exported coverage, or add flown exposures so as to start in mid-mission.

    Exposures come as an observations.csv, a plan.csv or any table of start_utc, lon_deg, lat_deg
    and pa_deg. One that is not on our target list counts for the nearest all-sky target, if that
    is within half a channel and half a field.
    """
    from sps_common.files.text import read_bytes
    from sps_common.messages.commands import AddFlown
    from sps_common.messages.work import pack
    from sps_coverage.core import Ledger
    from sps_coverage.file_format import compressed, expanded

    data = expanded(read_bytes(file), file)
    # JSON in any Unicode encoding: the brace follows at most a byte-order mark and spaces.
    if data.lstrip(b"\xef\xbb\xbf\xff\xfe\0 \t\r\n").startswith(b"{"):
        Ledger.load(data, file)
        packed = compressed(data)
        summary = _ask(state, server, lambda c: c.import_coverage(packed, replace), may_be_new=True)
        return _print(summary, as_json)

    flown, matching = _read_flown(data, file, read_config(config_file, deep_targets))

    async def add(client: "Client") -> "CoverageSummary":
        if replace:
            fresh = Ledger()
            fresh.add_flown(flown)
            return await client.import_coverage(compressed(fresh.export()), replace=True)
        return await client.coverage(AddFlown(digest=await client.store(pack(flown, True), file)))

    summary = _ask(state, server, add, may_be_new=True)
    if not as_json:
        typer.echo(
            "{listed} exposures listed: {on_target} on our targets, {near_target} counted for the "
            "nearest target, {unmatched} counted for none\n".format(**matching)
        )
    return _print(summary, as_json, imported=matching)


@coverage.command()
def outage(
    file: Annotated[
        Path, typer.Argument(metavar="FILE", help="A table of start_utc, end_utc and reason.")
    ],
    retract: Annotated[
        bool, typer.Option("--retract", help="Take back a report of exactly these spans.")
    ] = False,
    state: StateOption = None,
    server: ServerOption = None,
    as_json: JsonOption = False,
) -> None:
    """Report outages: exposures that they touch become pending, and later plans go round them."""
    from sps_common.files.schedules import read_outages
    from sps_common.messages.commands import ReportOutages
    from sps_common.messages.events import OutageSpan

    spans = tuple(OutageSpan(one.start_s, one.end_s, one.reason) for one in read_outages(file))
    command = ReportOutages(outages=spans, retract=retract)
    _print(_ask(state, server, lambda client: client.coverage(command)), as_json)


def _ask(
    state: Path | None,
    server: str | None,
    question: Callable[["Client"], Awaitable[T]],
    may_be_new: bool = False,
) -> T:
    from sps_app.client import open_client

    async def ask(url: str | None) -> T:
        async with open_client(state, url, ["coverage"], on_wait=Remarks()) as client:
            return await question(client)

    return run_async(ask(kept_server_url(state, server, may_be_new)))


def _read_flown(data: bytes, file: Path, config: "Config") -> tuple["Flown", dict[str, int]]:
    import numpy as np

    from sps_common.files import observations as lists
    from sps_common.files.plan_file import NO_TARGET, PLAN_LAYOUT, plan_from_table
    from sps_common.files.tables import parse_table
    from sps_common.files.text import decode
    from sps_common.model.targets import SURVEYS
    from sps_coverage.flown import Flown, nearest_targets

    table = parse_table(decode(data, file), str(file), [PLAN_LAYOUT, lists.LIST_LAYOUT])
    is_plan = table.layout == PLAN_LAYOUT
    listed = (
        lists.from_plan(plan_from_table(table), config)
        if is_plan
        else lists.from_table(table, config)
    )
    if not len(listed):
        raise InputError("there are no exposures in it", file)
    foreign = listed.target == NO_TARGET
    target, exact = np.where(foreign, -1, listed.target), ~foreign
    for survey in SURVEYS:
        if (rows := np.flatnonzero(foreign & (listed.survey == survey))).size:
            target[rows], offset_deg = nearest_targets(config, survey, listed[rows].quats)
            exact[rows] = offset_deg < 0.01
    matching = {
        "listed": len(listed),
        "on_target": int(exact.sum()),
        "near_target": int(((target >= 0) & ~exact).sum()),
        "unmatched": int((target < 0).sum()),
    }
    saa, glitch = listed.status == lists.SAA, listed.status == lists.GLITCH
    return Flown(config, listed.obs_id.tolist(), listed.start_s, target, saa, glitch), matching


def _print(summary: "CoverageSummary", as_json: bool, **more: object) -> None:
    import msgspec

    if as_json:
        return print_json({"ok": True, **msgspec.structs.asdict(summary), **more})
    last = f", the last {summary.last_plan_id}" if summary.last_plan_id else ""
    typer.echo(printable(f"Plans       {summary.plans}{last}"))
    typer.echo(f"Covered to  {summary.end_utc or 'nothing yet'}")
    typer.echo(
        f"Exposures   {summary.good:,} good, {summary.saa:,} in the SAA, {summary.glitch:,} "
        f"glitched, {summary.outage:,} lost to outages, {summary.superseded:,} superseded\n"
    )
    typer.echo(f"{'':<20}{'targets':>9}{'observed':>10}{'share':>9}{'exposures':>11}")
    for one in summary.lists:
        again = f" (year {one.year + 1})" if one.year and one.year > 1 else ""
        name = f"Survey {one.survey}{again}" if one.survey else one.field.replace("deep_", "Deep ")
        share = one.observed / max(one.targets, 1)
        typer.echo(
            f"{name:<20}{one.targets:>9,}{one.observed:>10,}{share:>9.2%}{one.good_exposures:>11,}"
        )
    return None
