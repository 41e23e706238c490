"""`sps assess`"""

from pathlib import Path
from typing import Annotated

import typer

from sps_cli import options, uses
from sps_cli.printing import echo, print_json
from sps_common.errors import InputError


def assess(
    files: Annotated[
        list[Path] | None,
        uses.RESULTS,
        options.argument(
            "FILE", "Plans, lists of exposures or archive tables, or folders that hold them."
        ),
    ] = None,
    out: Annotated[
        Path | None,
        uses.MAP_FOLDER,
        options.named("--out DIR", "Write the maps here, as HEALPix FITS."),
    ] = None,
    config_file: options.Config = None,
    strict: Annotated[
        bool, options.switch("--strict", "Exit with 1 unless every requirement is met.")
    ] = False,
    as_json: options.Json = False,
    state: options.State = None,
    server: options.Server = None,
) -> None:
    """Measure survey completeness and deep-field depth against the requirements.

    A requirement fails, with exit status 1, only if its time is up. Until then it is "not
    finished". Exposures that a replan among the files supersedes do not count. Without --config,
    the config.toml with the files is used if there is one.
    With --state or --server it measures the coverage in force: all that was flown or is planned.
    """
    from msgspec.structs import asdict

    from sps_analysis.assess.files import write_maps
    from sps_analysis.assess.summary import summary
    from sps_app.checks import assess_coverage, assess_paths, model_of_paths

    if options.is_deployed(files, state, server) and files:
        raise InputError("give files, or else --state or --server, but not both")
    if files:
        config = model_of_paths(files, config_file)
        found, maps = assess_paths(files, config, mention_saved=not config_file, keep=True)
    else:
        data = options.address(state, server).run(lambda client: client.export_coverage())
        found, maps = assess_coverage(data, config_file)
    written = write_maps(out, maps) if out else []
    ok = found.result == "pass" if strict else found.ok
    if as_json:
        print_json(asdict(found) | {"ok": ok, "files": [str(path) for path in written]})
    else:
        typer.echo(summary(found))
        if written:
            echo(f"Wrote {len(written)} maps to {out}", err=True)
    if not ok:
        raise typer.Exit(1)
