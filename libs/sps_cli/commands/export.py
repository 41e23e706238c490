"""`sps export`"""

from pathlib import Path
from typing import Annotated

import typer

from sps_cli import options
from sps_cli.printing import print_json


def export(
    plan: Annotated[
        Path, typer.Argument(metavar="PLAN", help="A plan.csv, or the folder that holds it.")
    ],
    out: Annotated[Path, options.file("--out", "File to write: .aem, .bc, .ecsv, .fits or .vot.")],
    form: Annotated[
        str | None,
        typer.Option(
            "--format",
            metavar="FORMAT",
            help="aem, ck, ecsv, fits or votable, if the file's name does not tell.",
        ),
    ] = None,
    config_file: options.Config = None,
    as_json: options.Json = False,
) -> None:
    """Write a plan as a CCSDS AEM, a SPICE CK or a table.

    The AEM and CK hold the attitude at every instant, and a CK comes with its clock, frame and
    leap-second kernels. The tables have one row an exposure, with ObsLocTAP's column names.
    Without --config, the config.toml beside the plan is used if there is one.
    """
    from sps_analysis.export import export_plan
    from sps_app.inputs import plan_csv, saved_config

    config = saved_config(plan_csv(plan).parent, config_file)
    written = [str(path) for path in export_plan(plan_csv(plan), out, config, form)]
    if as_json:
        print_json({"ok": True, "files": written})
    else:
        typer.echo(f"Wrote {', '.join(written)}", err=True)
