"""Writes the HTML report on plans, or on a mission. Each imports only its own code."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Literal

from sps_analysis.assess import Assessment, Maps
from sps_analysis.exposure_files import read_exposures
from sps_analysis.mission_summary import read_summary
from sps_analysis.report.page import Page, RunAll, in_turn, write_page
from sps_common.errors import InputError
from sps_common.files.observations import Observations
from sps_common.files.text import collected_warnings, replacing, warn
from sps_common.model.config import Config
from sps_common.plans.file_version import saved_config
from sps_common.plans.names import LIST_FILE, PLAN_FILE, REPORT_FILE, SUMMARY_FILE

if TYPE_CHECKING:
    from sps_analysis.in_force import InForce
    from sps_verify import Verdict

TIMELINE_FILE = "timeline.html"  # so that a page on several plans replaces none of their own


def write_report(
    paths: Sequence[Path],
    out: Path | None,
    picture: Path | None,
    config_file: Path | None,
    orbit_file: Path | None,
    satellite: str | None,
    time: str | None = None,
    run_all: RunAll = in_turn,
) -> tuple[Literal["plan", "mission"], Page, list[Path]]:
    """Returns what the folders hold, the page and the files written."""
    folders = list(dict.fromkeys(map(_folder_of, paths)))
    missions = [one for one in folders if not _holds_plan(one)]
    is_plan, folder = not missions, (missions or folders)[0]
    if missions and len(folders) > 1:
        raise InputError("this folder holds a mission, which needs a page of its own", folder)
    check_page_name(out)
    if picture and picture.suffix.lower() != ".png":
        raise InputError("--picture writes a PNG, so it must end with .png", picture)
    if is_plan and picture:
        raise InputError("--picture is for a mission, and this folder holds a plan", folder)
    if not is_plan and (orbit_file or satellite or time is not None):
        option = "--orbit" if time is None else "--time"
        raise InputError(f"{option} is for a plan, and this folder holds a mission", folder)
    if is_plan:
        from sps_app.timeline import read_timeline

        timeline, config = read_timeline(folders, config_file)
        page = plans_page(timeline, config, orbit_file, satellite, time, run_all=run_all)
        folder = Path(str(timeline.files[-1])).parent
    else:
        page = _mission_page(folder, saved_config(folder, config_file), picture, run_all)
    out = out or folder / _page_name(folders)
    write_page(out, page)
    return "plan" if is_plan else "mission", page, [out, picture] if picture else [out]


def check_page_name(out: Path | None) -> None:
    """The ending keeps a slip of the keyboard from replacing the plan itself."""
    if out and out.suffix.lower() not in (".html", ".htm"):
        raise InputError("--out names the page, so it must end with .html", out)


def plans_page(
    timeline: "InForce",
    config: Config,
    orbit_file: Path | None,
    satellite: str | None,
    time: str | None,
    completing: Callable[["Verdict"], "Verdict"] = lambda verdict: verdict,
    run_all: RunAll = in_turn,
) -> Page:
    from sps_analysis.report.plan_page import timeline_page
    from sps_app.checks import given_sky
    from sps_app.inputs import read_time
    from sps_verify import trace_files

    sky = given_sky(orbit_file, config, satellite)
    trace = trace_files(
        timeline.files, config, sky, orbit_name=str(orbit_file), until_s=timeline.until_s
    )
    zone_s = None if time is None else read_time(time, "--time")
    trace = replace(trace, verdict=completing(trace.verdict))
    return timeline_page(timeline, trace, config, sky, run_all=run_all, zone_s=zone_s)


def default_pages(paths: Sequence[Path]) -> list[Path]:
    """Where the page may go if it is given no name. Which plan is last is not known yet."""
    folders = list(dict.fromkeys(map(_folder_of, paths)))
    distinct = {one.resolve(): one for one in folders if one.is_dir()}
    return [one / _page_name(folders) for one in distinct.values()]


def _page_name(folders: Sequence[Path]) -> str:
    return REPORT_FILE if len(folders) == 1 else TIMELINE_FILE


def _folder_of(path: Path) -> Path:
    return path.parent if path.name in (PLAN_FILE, LIST_FILE) and path.is_file() else path


def _holds_plan(folder: Path) -> bool:
    if not folder.is_dir():
        cause = "this is a file; give its folder" if folder.exists() else "no such folder"
        raise InputError(cause, folder)
    if not any((folder / name).exists() for name in (PLAN_FILE, LIST_FILE)):
        raise InputError("the folder holds no plan.csv or observations.csv", folder)
    return (folder / PLAN_FILE).exists()


def _mission_page(folder: Path, config: Config, picture: Path | None, run_all: RunAll) -> Page:
    from sps_analysis.assess.kept import kept_or_new

    def assessed() -> tuple[Observations, Assessment, Maps, list[str]]:
        with collected_warnings() as warnings:
            listed = read_exposures([folder / LIST_FILE], config)
        return listed, *kept_or_new(listed, config), warnings

    def begin_drawing() -> None:
        import_module("sps_analysis.report.mission_page").targets_png(config)

    summary = read_summary(folder / SUMMARY_FILE) if (folder / SUMMARY_FILE).exists() else None
    _, (observations, found, maps, warnings) = run_all([begin_drawing, assessed])
    for message in warnings:
        warn(message)
    from sps_analysis.report.mission_page import mission_page, overview_png

    if picture:
        with replacing(picture) as file:
            file.buffer.write(overview_png(found, maps, config))
    return mission_page(observations, found, maps, config, summary, run_all)
