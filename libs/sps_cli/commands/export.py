"""`sps export`"""

from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer

from sps_cli import options, uses
from sps_cli.printing import echo, print_json


def export(
    plans: Annotated[
        list[Path],
        uses.RESULTS,
        typer.Argument(
            metavar="PLAN",
            help="Each a plan.csv, or the folder that holds it.",
            default_factory=list,
            show_default=False,
        ),
    ],
    out: Annotated[
        Path, uses.EXPORT, options.file("--out", "File to write: .aem, .bc, .ecsv, .fits or .vot.")
    ],
    form: Annotated[
        str | None,
        options.named(
            "--format FORMAT", "aem, ck, ecsv, fits or votable, if the file's name does not tell."
        ),
    ] = None,
    config_file: options.Config = None,
    as_json: options.Json = False,
    state: options.State = None,
    server: options.Server = None,
) -> None:
    """Write a plan as a CCSDS AEM, a SPICE CK or a table.

    The AEM and CK hold the attitude at every instant, and a CK comes with its clock, frame and
    leap-second kernels. The tables have one row an exposure, with ObsLocTAP's column names.
    Several plans give one file, without what a replan among them supersedes. Without --config,
    the config.toml beside the last plan is used if there is one.

    With --state or --server it writes the plans in force. Any arguments are then ids.
    """
    from sps_analysis.export import export_plan
    from sps_app.timeline import read_timeline

    if options.is_deployed(plans, state, server) or not plans:
        from sps_cli.files import deployed_in

        timeline, config, breaches = deployed_in(options.address(state, server), plans, config_file)
        timeline = replace(
            timeline, notes=(*(f"UNSAFE: {one}." for one in breaches), *timeline.notes)
        )
    else:
        timeline, config = read_timeline(plans, config_file)
    written = [str(path) for path in export_plan(timeline, out, config, form)]
    if as_json:
        print_json({"ok": True, "files": written, "notes": timeline.notes})
    else:
        for note in timeline.notes:
            echo(f"Note: {note}", err=True)
        typer.echo(f"Wrote {', '.join(written)}", err=True)
