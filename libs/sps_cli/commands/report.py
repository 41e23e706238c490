"""`sps report`"""

from pathlib import Path
from typing import Annotated

from sps_cli import options, uses
from sps_cli.printing import print_result
from sps_common.errors import InputError


def report(
    folders: Annotated[
        list[Path] | None,
        uses.REPORTED,
        options.argument("DIR", "Folders from `sps plan`, or one from `sps simulate`."),
    ] = None,
    out: Annotated[
        Path | None,
        uses.OUTPUT,
        options.file("--out", "Default: DIR/report.html, or timeline.html in the last of several."),
    ] = None,
    picture: Annotated[
        Path | None,
        uses.OUTPUT,
        options.file("--picture", "Also write a mission's overview as PNG."),
    ] = None,
    config_file: Annotated[
        Path | None, uses.INPUT, options.file("--config", "The model. Default: DIR/config.toml.")
    ] = None,
    orbit_file: options.Orbit = None,
    satellite: options.Satellite = None,
    as_json: options.Json = False,
    time: Annotated[
        str | None, options.named("--time TIME", "Draw a plan's allowable zone at this time.")
    ] = None,
    state: options.State = None,
    server: options.Server = None,
) -> None:
    """Write one HTML page, which opens offline, on a plan or a mission.

    A folder with a plan.csv is a plan, checked against its own vectors or --orbit. One with only
    an observations.csv is a mission. Several plans give one page, without what a replan among them
    supersedes. The exit status is 0 whatever the page concludes.

    With --state or --server it shows the plans in force, by default in ./timeline.html. Any
    arguments are then ids of plans or candidates.
    """
    from sps_analysis.report.page import write_page
    from sps_app.aside import on_two_cores
    from sps_app.report import TIMELINE_FILE, check_page_name, plans_page, write_report

    if options.is_deployed(folders, state, server) or not folders:
        from sps_cli.files import deployed_in

        check_page_name(out)
        if picture:
            raise InputError("--picture is for a mission's folder")
        found = deployed_in(options.address(state, server), folders, config_file)
        page = plans_page(*found[:2], orbit_file, satellite, time, found.completing)
        kind, paths = "plan", [out or Path(TIMELINE_FILE)]
        write_page(paths[0], page)
    else:
        kind, page, paths = write_report(
            folders, out, picture, config_file, orbit_file, satellite, time, on_two_cores
        )
    written = list(map(str, paths))
    text = "".join(f"Note: {note}\n" for note in page.notes)
    text += f"{page.title}: {page.headline.lower()}. Wrote {', '.join(written)}"
    print_result(as_json, {"ok": True, "kind": kind, "files": written, "notes": page.notes}, text)
