"""`sps when`"""

from pathlib import Path
from typing import Annotated

from sps_cli import options, uses
from sps_cli.printing import print_result
from sps_common.errors import InputError


def when(
    paths: Annotated[
        list[Path] | None,
        uses.RESULTS,
        options.argument(
            "FILE", "Plans, a simulation or an archive table. Default: the target list."
        ),
    ] = None,
    ra: Annotated[str | None, options.value("ANGLE", "ICRS, in degrees or h:m:s.")] = None,
    dec: Annotated[str | None, options.value("ANGLE", "Degrees or d:m:s.")] = None,
    sources_file: Annotated[
        Path | None, uses.INPUT, options.file("--sources", "A table of name, ra and dec.")
    ] = None,
    ephemeris: Annotated[
        Path | None,
        uses.INPUT,
        options.file("--ephemeris", "A moving target: Horizons table, SPK, or time, ra and dec."),
    ] = None,
    body: Annotated[str | None, options.value("ID", "The body to pick from an ephemeris.")] = None,
    name: Annotated[str | None, options.value("TEXT", "A label for the source.")] = None,
    out: Annotated[
        Path | None, uses.OUTPUT, options.file("--out", "The table: .csv, .ecsv, .fits or .vot.")
    ] = None,
    missing: Annotated[
        Path | None, uses.OUTPUT, options.file("--missing", "A table of missing channels.")
    ] = None,
    plot: Annotated[
        Path | None,
        uses.OUTPUT,
        options.file("--plot", "Dates of the visits: .png, .svg or .pdf."),
    ] = None,
    state: options.State = None,
    server: Annotated[
        str | None, options.named("--server URL", "A running system; `env` for $SPS_SERVER.")
    ] = None,
    orbit_file: Annotated[
        Path | None,
        uses.INPUT,
        options.file("--orbit", "A predict or `nominal`, for seasons and parallax."),
    ] = None,
    satellite: options.Satellite = None,
    config_file: options.Config = None,
    as_json: options.Json = False,
    start: Annotated[
        str | None, options.named("--from TIME", "Leave out what is earlier. Default: keep all.")
    ] = None,
    end: Annotated[
        str | None, options.named("--to TIME", "Leave out what is later. A date includes its day.")
    ] = None,
    per_source: Annotated[
        Path | None,
        uses.OUTPUT,
        options.file("--per-source", "A table with a row for each source, and its next visit."),
    ] = None,
    forecast: Annotated[
        bool | None,
        options.switch(
            "--forecast/--no-forecast",
            "Add the targets that the exposures lack. Default: for coverage or a synced archive.",
        ),
    ] = None,
) -> None:
    """Say when a source is observed, and at which wavelengths.

    By itself it answers from the target list, with each target's season and its likely date.
    Given files, --state or --server, it lists exposures as flown, planned or forecast.
    """
    from sps_analysis.when.summary import summary_text
    from sps_app.when.outputs import Outputs, write_answers
    from sps_app.when.question import Question, model_for, read_window
    from sps_app.when.sources import read_sources

    paths, coverage = paths or [], None
    (files := Outputs(out, missing, plot, per_source)).check()
    window = read_window(start, end, ("--from", "--to"))
    sources = read_sources(ra, dec, sources_file, ephemeris, body, name)
    if state or server:
        from sps_app.operations.coverage import export_coverage

        if paths:
            raise InputError("give files or kept coverage, not both; a forecast holds both")
        coverage = options.address(state, None if server == "env" else server).run(export_coverage)
    config = model_for(paths, config_file)
    asked = Question(sources, paths, config, coverage, orbit_file, satellite, window, forecast)
    summary = write_answers(asked.answers(), len(sources.names), files, window, asked.has_flown)
    print_result(as_json, summary, summary_text(summary))
