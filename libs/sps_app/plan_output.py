"""A plan's folder: its files, and their verdict as written."""

import tempfile
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import NamedTuple

from sps_analysis.report import REPORT_FILE
from sps_analysis.unobserved import warn_of_unobserved
from sps_app.aside import on_two_cores
from sps_app.client.core import PublishedPlan
from sps_common.errors import InputError
from sps_common.files.config_file import dump_config
from sps_common.files.observations import from_steps, write_observations
from sps_common.files.plan_file import write_plan
from sps_common.files.text import replacing, warn
from sps_common.messages.events import PlanCompleted
from sps_common.messages.plan_notes import NOTES_FILE, notes_of, write_notes
from sps_common.model.config import Config
from sps_ephemeris.core import sky_at
from sps_ephemeris.orbit import Orbit
from sps_verify import Verdict, trace_files

FILES = ("plan.csv", "observations.csv", "steps.jsonl", "config.toml", NOTES_FILE, REPORT_FILE)
_NAMED = 20


class WrittenPlan(NamedTuple):
    folder: Path
    completed: PlanCompleted
    config: Config
    verdict: Verdict


def check_writable(folder: Path) -> None:
    """Refuse a folder that cannot take the files. Call it before the plan is committed."""
    existing = next(one for one in (folder, *folder.absolute().parents) if one.exists())
    try:
        tempfile.TemporaryFile(dir=existing).close()
    except OSError as error:
        raise InputError(f"cannot be used as a folder: {error.strerror}", folder) from None
    for name in FILES:
        if (folder / name).is_dir():
            raise InputError("this is a folder, not a file", folder / name)


def write_files(
    folder: Path, plan: PublishedPlan, orbit: Orbit, config: Config, may_fork: bool = False
) -> Verdict:
    # matplotlib is slow to import, and bad input should be refused without that wait.
    from sps_analysis.report.page import write_page
    from sps_analysis.report.plan_page import plan_page

    sky = partial(sky_at, orbit)
    write_plan(folder / "plan.csv", plan.steps, sky, config)
    exposures = from_steps(plan.steps)
    write_observations(folder / "observations.csv", exposures)
    with replacing(folder / "steps.jsonl") as file:
        file.writelines(f"{payload.decode()}\n" for payload in plan.payloads)
    with replacing(folder / "config.toml") as file:
        file.write(dump_config(config))
    write_notes(folder, notes_of(plan.completed))
    trace = trace_files([folder / "plan.csv"], config, sky, orbit_name=orbit.name)
    draw = partial(plan_page, folder / "plan.csv", trace, config, sky, plan.completed.notices)
    page = draw(on_two_cores) if may_fork else draw()
    write_page(folder / REPORT_FILE, page)
    warn_of_unobserved(exposures, config)
    _mention_leftovers(folder)
    return trace.verdict


def load_report_code() -> None:
    """Import what `write_files` will need, while there is nothing else to do."""
    import_module("sps_analysis.report.plan_page")
    import_module("matplotlib.backends.backend_svg")


def _mention_leftovers(folder: Path) -> None:
    names = sorted(path.name for path in folder.glob("[!.]*") if path.name not in FILES)
    if names:
        more = f" and {len(names) - _NAMED} more" if len(names) > _NAMED else ""
        message = f"{folder} also holds files that are not from this plan: "
        warn(message + ", ".join(names[:_NAMED]) + more)
