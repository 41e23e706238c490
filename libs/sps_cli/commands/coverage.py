"""`sps coverage show|export|import|outage`"""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from sps_cli import options, uses
from sps_cli.printing import echo, print_json, print_result, print_rows

if TYPE_CHECKING:
    from sps_app.operations.coverage import Changed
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
        uses.COVERAGE_FILE,
        options.argument("FILE", "Compressed if it ends in .gz. Default: stdout."),
    ] = None,
    state: options.State = None,
    server: options.Server = None,
    as_json: options.Json = False,
) -> None:
    """Write the coverage-to-date file, which is enough to rebuild on an empty server."""
    from sps_app.operations.coverage import export_coverage
    from sps_cli.files import export_coverage_to

    if file is None:
        return typer.echo(options.address(state, server).run(export_coverage))
    size = export_coverage_to(options.address(state, server), file)
    text = f"wrote {file} ({size / 1e6:.1f} MB)"
    print_result(as_json, {"ok": True, "file": str(file), "bytes": size}, text)


@coverage.command("import")
def import_(
    file: Annotated[
        Path,
        uses.INPUT,
        options.argument("FILE", "A coverage-to-date file, flown exposures, or a synced folder."),
    ],
    replace: Annotated[
        bool, options.switch("--replace", "Discard the coverage, but for what lies ahead.")
    ] = False,
    config_file: options.Config = None,
    deep_targets: options.DeepTargets = None,
    all_sky_targets: options.AllSkyTargets = None,
    state: options.State = None,
    server: options.Server = None,
    as_json: options.Json = False,
    complete: Annotated[
        bool, options.switch("--complete", "Nothing else was flown in the file's span.")
    ] = False,
    retract: options.Retract = False,
    issued: options.Issued = None,
    by: options.By = None,
    reason: options.Reason = "",
) -> None:
    """Restore exported coverage, or add flown exposures so as to start in mid-mission.

    Exposures come as a table from the mission's archive, a plan.csv, an observations.csv or any
    table of start_utc, lon_deg, lat_deg and pa_deg. One that is not on the target list counts for
    the nearest all-sky target, if that is within half a channel and half a field. What was
    flown replaces what was planned for the same time.
    """
    from sps_app.coverage_import import ModelFiles
    from sps_cli.files import import_file

    model = ModelFiles(config_file, deep_targets, all_sky_targets)
    sender = options.sender(by, reason, issued, retract)
    changed = import_file(options.address(state, server), file, replace, model, complete, sender)
    if (matching := changed.matched) is None:
        return print_change(changed, as_json)
    if not as_json:
        typer.echo(
            "{listed} exposures listed: {on_target} on our targets, {near_target} counted for the "
            "nearest target, {unmatched} counted for none ({unmatched_all_sky} of those all-sky)"
            "\n".format(**matching)
        )
    return print_change(changed, as_json, imported=matching)


@coverage.command()
def outage(
    file: Annotated[
        Path, uses.INPUT, options.argument("FILE", "A table of start_utc, end_utc and reason.")
    ],
    retract: options.Retract = False,
    state: options.State = None,
    server: options.Server = None,
    as_json: options.Json = False,
    issued: options.Issued = None,
    by: options.By = None,
    reason: options.Reason = "",
) -> None:
    """Report outages: exposures that they touch become pending, and later plans go round them.

    Contacts in an outage drain nothing. The answer says what the plans in force have lost.
    """
    from sps_cli.files import report_outages_in

    sender = options.sender(by, reason, issued, retract)
    print_change(report_outages_in(options.address(state, server), file, sender), as_json)


def print_change(changed: "Changed", as_json: bool, **more: object) -> None:
    from sps_cli.standing_text import answer_rows, print_answer

    if changed.answer and not as_json:
        print_rows([*answer_rows(changed.answer), *[("", "")] * bool(changed.coverage)])
    if changed.coverage:
        more |= {"report": changed.answer} if changed.answer else {}
        _print(changed.coverage, as_json, **more)
    elif changed.answer and as_json:
        print_answer(changed.answer, as_json)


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
        + (f", {summary.not_flown:,} not flown" if summary.not_flown else "")
    )
    for index, (reason, count) in enumerate(summary.glitch_reasons.items()):
        echo(f"{'' if index else 'Glitches':<12}{count:,} {reason}")
    typer.echo(f"\n{'':<20}{'targets':>9}{'observed':>10}{'share':>9}{'exposures':>11}")
    for one in summary.lists:
        name = f"Survey {one.survey}" if one.survey else one.field.replace("deep_", "Deep ")
        share = one.observed / max(one.targets, 1)
        typer.echo(
            f"{name:<20}{one.targets:>9,}{one.observed:>10,}{share:>9.2%}{one.good_exposures:>11,}"
        )
    ours = "southern" if summary.flown_north else "northern and southern"
    typer.echo(f"\nThe {ours} deep targets are not the mission's.")
