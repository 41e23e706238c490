"""`sps coverage show|export|import|outage`"""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from sps_cli import options, uses
from sps_cli.printing import echo, print_json

if TYPE_CHECKING:
    from sps_common.messages.commands import CoverageSummary

coverage = typer.Typer(help="Show, export, import or correct the coverage to date.")


@coverage.command()
def show(
    state: options.State = None, server: options.Server = None, as_json: options.Json = False
) -> None:
    """Summarise the plans, exposures and targets observed so far."""
    _print(options.address(state, server).run(lambda client: client.coverage()), as_json)


@coverage.command()
def export(
    file: Annotated[
        Path | None,
        uses.OUTPUT,
        options.argument("[FILE]", "Compressed if it ends in .gz. Default: stdout."),
    ] = None,
    state: options.State = None,
    server: options.Server = None,
    as_json: options.Json = False,
) -> None:
    """Write the coverage-to-date file, which is enough to rebuild on an empty server."""
    from sps_app.operations.coverage import export_coverage
    from sps_cli.files import export_coverage_to

    if file is None:
        typer.echo(options.address(state, server).run(export_coverage))
        return
    size = export_coverage_to(options.address(state, server), file)
    if as_json:
        print_json({"ok": True, "file": str(file), "bytes": size})
    else:
        echo(f"wrote {file} ({size / 1e6:.1f} MB)")


@coverage.command("import")
def import_(
    file: Annotated[
        Path, uses.INPUT, options.argument("FILE", "A coverage-to-date file, or flown exposures.")
    ],
    replace: Annotated[
        bool, options.switch("--replace", "Discard the coverage that is there.")
    ] = False,
    config_file: options.Config = None,
    deep_targets: options.DeepTargets = None,
    all_sky_targets: options.AllSkyTargets = None,
    state: options.State = None,
    server: options.Server = None,
    as_json: options.Json = False,
) -> None:
    """Restore exported coverage, or add flown exposures so as to start in mid-mission.

    Exposures come as a table from the mission's archive, a plan.csv, an observations.csv or any
    table of start_utc, lon_deg, lat_deg and pa_deg. One that is not on the target list counts for
    the nearest all-sky target, if that is within half a channel and half a field. One that is
    already held is skipped, and any other inside a committed plan refuses the import.
    """
    from sps_app.coverage_import import ModelFiles
    from sps_cli.files import import_file

    model = ModelFiles(config_file, deep_targets, all_sky_targets)
    summary, matching, _ = import_file(options.address(state, server), file, replace, model)
    if matching is None:
        return _print(summary, as_json)
    if not as_json:
        typer.echo(
            "{listed} exposures listed: {on_target} on our targets, {near_target} counted for the "
            "nearest target, {unmatched} counted for none ({unmatched_all_sky} of those all-sky)"
            "\n".format(**matching)
        )
    return _print(summary, as_json, imported=matching)


@coverage.command()
def outage(
    file: Annotated[
        Path, uses.INPUT, options.argument("FILE", "A table of start_utc, end_utc and reason.")
    ],
    retract: Annotated[
        bool, options.switch("--retract", "Take back a report of exactly these spans.")
    ] = False,
    state: options.State = None,
    server: options.Server = None,
    as_json: options.Json = False,
) -> None:
    """Report outages: exposures that they touch become pending, and later plans go round them."""
    from sps_cli.files import report_outages_in

    _print(report_outages_in(options.address(state, server), file, retract), as_json)


def _print(summary: "CoverageSummary", as_json: bool, **more: object) -> None:
    import msgspec

    if as_json:
        return print_json({"ok": True, **msgspec.structs.asdict(summary), **more})
    last = f", the last {summary.last_plan_id}" if summary.last_plan_id else ""
    echo(f"Plans       {summary.plans}{last}")
    typer.echo(f"Covered to  {summary.end_utc or 'nothing yet'}")
    typer.echo(
        f"Exposures   {summary.good:,} good, {summary.saa:,} in the SAA, {summary.glitch:,} "
        f"glitched, {summary.outage:,} lost to outages, {summary.superseded:,} superseded"
    )
    for index, (reason, count) in enumerate(summary.glitch_reasons.items()):
        echo(f"{'' if index else 'Glitches':<12}{count:,} {reason}")
    typer.echo()
    typer.echo(f"{'':<20}{'targets':>9}{'observed':>10}{'share':>9}{'exposures':>11}")
    for one in summary.lists:
        again = f" (year {one.year + 1})" if one.year and one.year > 1 else ""
        name = f"Survey {one.survey}{again}" if one.survey else one.field.replace("deep_", "Deep ")
        share = one.observed / max(one.targets, 1)
        typer.echo(
            f"{name:<20}{one.targets:>9,}{one.observed:>10,}{share:>9.2%}{one.good_exposures:>11,}"
        )
    return None
