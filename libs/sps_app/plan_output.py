"""A plan's folder: its files, and their verdict as written."""

import tempfile
from functools import cache
from importlib import import_module
from pathlib import Path
from typing import NamedTuple

from sps_analysis.unobserved import warn_of_unobserved
from sps_app.aside import on_two_cores
from sps_common.errors import InputError
from sps_common.files.observations import from_steps
from sps_common.files.text import warn
from sps_common.messages.events import PlanCompleted
from sps_common.model.config import Config
from sps_common.plans.folder import PlanFolder
from sps_common.plans.names import FILES, REPORT_FILE
from sps_common.plans.plan import Plan
from sps_verify import Verdict, trace_files

_NAMED = 20


class WrittenPlan(NamedTuple):
    """A plan's folder, with the verdict on its files as they were written."""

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


def write_folder(folder: Path, plan: Plan, may_fork: bool = False) -> WrittenPlan:
    """Write a plan's files, verify them as written, and write the report on that."""
    # matplotlib is slow to import, and bad input should be refused without that wait.
    from sps_analysis.report.page import in_turn, write_page
    from sps_analysis.report.plan_page import plan_page

    file, config = PlanFolder.write(folder, plan).file, plan.config
    trace = cache(lambda: trace_files([file], config, plan.sky, orbit_name=plan.orbit_name))
    run_all = on_two_cores if may_fork else in_turn
    page = plan_page(file, trace, config, plan.sky, plan.completed.notices, run_all)
    write_page(folder / REPORT_FILE, page)
    warn_of_unobserved(from_steps(plan.steps), config)
    _mention_leftovers(folder)
    return WrittenPlan(folder, plan.completed, config, trace().verdict)


def load_plotting() -> None:
    """The part of `load_report_code` for which there is time while services start."""
    import_module("matplotlib.figure")


@cache
def load_report_code() -> None:
    """Load what `write_folder` will need, while there is nothing else to do."""
    import_module("sps_analysis.report.plan_page")
    import_module("sps_analysis.report.drawing").warm_up()
    import_module("sps_analysis.report.page").page_template()


def _mention_leftovers(folder: Path) -> None:
    names = sorted(path.name for path in folder.glob("[!.]*") if path.name not in FILES)
    if names:
        more = f" and {len(names) - _NAMED} more" if len(names) > _NAMED else ""
        message = f"{folder} also holds files that are not from this plan: "
        warn(message + ", ".join(names[:_NAMED]) + more)
