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
    body: Annotated[str | None, options.value("ID", "The body to pick from an SPK.")] = None,
    name: Annotated[str | None, options.value("TEXT", "A label for the source.")] = None,
    out: Annotated[
        Path | None, uses.OUTPUT, options.file("--out", "The table: .csv, .ecsv, .fits or .vot.")
    ] = None,
    missing: Annotated[
        Path | None, uses.OUTPUT, options.file("--missing", "A CSV file of missing channels.")
    ] = None,
    plot: Annotated[
        Path | None,
        uses.OUTPUT,
        options.file("--plot", "Wavelength against date: .png, .svg or .pdf."),
    ] = None,
    state: options.State = None,
    server: Annotated[
        str | None, options.named("--server URL", "A running system; `env` for $SPS_SERVER.")
    ] = None,
    orbit_file: Annotated[
        Path | None,
        uses.INPUT,
        options.file("--orbit", "A predict or `nominal`, for a moving target's parallax."),
    ] = None,
    satellite: options.Satellite = None,
    config_file: options.Config = None,
    as_json: options.Json = False,
) -> None:
    """Say when a source is observed, and at which wavelengths.

    By itself it answers from the target list, with the dates on which each target can be observed.
    Given files, --state or --server, it lists exposures as flown, planned or forecast.
    """
    from sps_analysis.when.summary import summary_text
    from sps_app.when.question import answer_for, check_answer_files, model_for, write_outputs
    from sps_app.when.sources import read_sources

    paths, coverage = paths or [], None
    sources = read_sources(ra, dec, sources_file, ephemeris, body, name)
    check_answer_files(sources, out, plot)
    if state or server:
        from sps_app.operations.coverage import export_coverage

        if paths:
            raise InputError("give files or kept coverage, not both; a forecast holds both")
        coverage = options.address(state, None if server == "env" else server).run(export_coverage)
    config = model_for(paths, config_file)
    answer = answer_for(sources, paths, config, coverage, orbit_file, satellite)
    summary = write_outputs(answer, out, missing, plot)
    print_result(as_json, summary, summary_text(summary))
