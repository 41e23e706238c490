"""`sps report`"""

from pathlib import Path
from typing import Annotated

import typer

from sps_cli import options
from sps_cli.printing import echo, print_json


def report(
    folder: Annotated[
        Path, typer.Argument(metavar="DIR", help="A folder from `sps plan` or `sps simulate`.")
    ],
    out: Annotated[Path | None, options.file("--out", "Default: DIR/report.html.")] = None,
    picture: Annotated[
        Path | None, options.file("--picture", "Also write a mission's overview as PNG.")
    ] = None,
    config_file: Annotated[
        Path | None, options.file("--config", "The model. Default: DIR/config.toml.")
    ] = None,
    orbit_file: options.Orbit = None,
    satellite: options.Satellite = None,
    as_json: options.Json = False,
) -> None:
    """Write one HTML page, which opens offline, on a plan or a mission.

    A folder with a plan.csv is a plan, checked against its own vectors or --orbit. One with only
    an observations.csv is a mission. The exit status is 0 whatever the page concludes.
    """
    from sps_app.report import write_report

    kind, page, paths = write_report(folder, out, picture, config_file, orbit_file, satellite)
    written = list(map(str, paths))
    if as_json:
        print_json({"ok": True, "kind": kind, "files": written})
    else:
        echo(f"{page.title}: {page.status.lower()}. Wrote {', '.join(written)}")
