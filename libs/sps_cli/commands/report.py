"""`sps report`"""

from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from sps_cli.inputs import (
    JsonOption,
    OrbitOption,
    SatelliteOption,
    print_json,
    read_config,
    read_orbit,
)
from sps_common.errors import InputError
from sps_common.files.text import printable, replacing

if TYPE_CHECKING:
    from sps_analysis.report.page import Page
    from sps_common.model.config import Config

_DEEP_STAGES = 40


def report(
    folder: Annotated[
        Path, typer.Argument(metavar="DIR", help="A folder from `sps plan` or `sps simulate`.")
    ],
    out: Annotated[
        Path | None, typer.Option("--out", metavar="FILE", help="Default: DIR/report.html.")
    ] = None,
    picture: Annotated[
        Path | None,
        typer.Option("--picture", metavar="FILE", help="Also write a mission's overview as PNG."),
    ] = None,
    config_file: Annotated[
        Path | None,
        typer.Option("--config", metavar="FILE", help="The model. Default: DIR/config.toml."),
    ] = None,
    orbit_file: OrbitOption = None,
    satellite: SatelliteOption = None,
    as_json: JsonOption = False,
) -> None:
    """Write one HTML page, which opens offline, on a plan or a mission.

    A folder with a plan.csv is a plan, checked against its own vectors or --orbit. One with only
    an observations.csv is a mission. The exit status is 0 whatever the page concludes.
    """
    from sps_analysis.report import REPORT_FILE
    from sps_analysis.report.page import write_page

    is_plan = _holds_plan(folder)
    out = out or folder / REPORT_FILE
    # The endings keep a slip of the keyboard from replacing the plan itself.
    if out.suffix.lower() not in (".html", ".htm"):
        raise InputError("--out names the page, so it must end with .html", out)
    if picture and picture.suffix.lower() != ".png":
        raise InputError("--picture writes a PNG, so it must end with .png", picture)
    saved = folder / "config.toml"
    config = read_config(config_file or (saved if saved.exists() else None))
    if is_plan and picture:
        raise InputError("--picture is for a mission, and this folder holds a plan", folder)
    if not is_plan and (orbit_file or satellite):
        raise InputError("--orbit is for a plan, and this folder holds a mission", folder)
    if is_plan:
        page = _plan(folder / "plan.csv", config, orbit_file, satellite)
    else:
        page = _mission(folder, config, picture)
    write_page(out, page)
    written = [str(path) for path in (out, picture) if path]
    if as_json:
        print_json({"ok": True, "kind": "plan" if is_plan else "mission", "files": written})
    else:
        typer.echo(printable(f"{page.title}: {page.status.lower()}. Wrote {', '.join(written)}"))


def _holds_plan(folder: Path) -> bool:
    if not folder.is_dir():
        cause = "this is a file; give its folder" if folder.exists() else "no such folder"
        raise InputError(cause, folder)
    if not any((folder / name).exists() for name in ("plan.csv", "observations.csv")):
        raise InputError("the folder holds no plan.csv or observations.csv", folder)
    return (folder / "plan.csv").exists()


def _plan(
    plan_csv: Path, config: "Config", orbit_file: Path | None, satellite: str | None
) -> "Page":
    from sps_analysis.report.plan_page import plan_page
    from sps_ephemeris.core import sky_at
    from sps_verify import trace_files

    sky = None
    if orbit_file or satellite:
        sky = partial(sky_at, read_orbit(orbit_file, config, satellite))
    trace = trace_files([plan_csv], config, sky, orbit_name=str(orbit_file))
    return plan_page(plan_csv, trace, config, sky)


def _mission(folder: Path, config: "Config", picture: Path | None) -> "Page":
    from sps_analysis.assess import assess_with_maps
    from sps_analysis.assess.files import read_exposures
    from sps_analysis.mission_summary import SUMMARY_FILE, read_summary
    from sps_analysis.report.mission_page import mission_page, overview_png

    summary = read_summary(folder / SUMMARY_FILE) if (folder / SUMMARY_FILE).exists() else None
    observations = read_exposures([folder / "observations.csv"], config)
    found, maps = assess_with_maps(observations, config, _DEEP_STAGES)
    if picture:
        with replacing(picture) as file:
            file.buffer.write(overview_png(found, maps, config))
    return mission_page(observations, found, maps, config, summary)
