"""`sps targets`"""

from pathlib import Path
from typing import Annotated

import typer

from sps_cli import options, uses
from sps_cli.printing import print_json
from sps_common.errors import InputError


def targets(
    out: Annotated[
        Path | None, uses.TABLE, options.file("--out", "The table: .csv, .ecsv, .fits or .vot.")
    ] = None,
    survey: Annotated[
        int | None,
        typer.Option("--survey", metavar="N", min=1, max=6, help="Only this all-sky survey."),
    ] = None,
    deep: Annotated[bool, options.switch("--deep", "Only the deep fields.")] = False,
    time: Annotated[
        str | None, options.named("--time TIME", "Give the deep attitudes at this time.")
    ] = None,
    config_file: options.Config = None,
    deep_targets: options.DeepTargets = None,
    all_sky_targets: options.AllSkyTargets = None,
    as_json: options.Json = False,
    plot: Annotated[
        Path | None,
        uses.OUTPUT,
        options.file("--plot", "The targets on the sky: .png, .svg or .pdf."),
    ] = None,
    all_tiles: Annotated[
        bool, options.switch("--all-tiles", "With --deep, every northern tile of the mission's.")
    ] = False,
) -> None:
    """Export the target lists, or draw them.

    The deep tiles turn with the Sun. Without --time they are written as they lie at the start of
    science, with pa_deg empty, which in a list given to --deep-targets means "face the Sun".
    The mission's northern tiles are fixed, and --deep gives only the one that then faces the Sun.
    """
    from sps_app.inputs import read_config
    from sps_app.targets import export_targets

    if not (out or plot):
        raise InputError("give --out for the table, or --plot for a picture")
    if survey and (deep or time is not None):
        raise InputError("--survey picks all-sky targets, so it cannot go with --deep or --time")
    config = read_config(config_file, deep_targets, all_sky_targets)
    count = export_targets(out, config, survey, deep, time, plot, all_tiles)
    if as_json:
        print_json({"ok": True, "file": str(out or plot), "targets": count})
    else:
        written = " and ".join(str(one) for one in (out, plot) if one)
        typer.echo(f"Wrote {count:,} targets to {written}", err=True)
