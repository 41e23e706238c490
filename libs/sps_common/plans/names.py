"""The names of the files in a plan's or a simulation's folder, and how one leads to another."""

from pathlib import Path

PLAN_FILE, LIST_FILE, STEPS_FILE = "plan.csv", "observations.csv", "steps.jsonl"
CONFIG_FILE, NOTES_FILE, REPORT_FILE = "config.toml", "plan.json", "report.html"
FILES = (PLAN_FILE, LIST_FILE, STEPS_FILE, CONFIG_FILE, NOTES_FILE, REPORT_FILE)
# A simulation has these too.
SUMMARY_FILE, PLANS_FOLDER = "summary.json", "plans"
# A copy of the archive has these, beside its list.
ARCHIVE_FILE, PAGES_FOLDER = "archive.json", "pages"


def plan_csv(plan: Path) -> Path:
    """The file that a plan's folder, or the file itself, stands for."""
    return plan / PLAN_FILE if plan.is_dir() else plan


def synced_list(path: Path) -> Path:
    """The list in a copy of the archive, or else the path itself."""
    return path / LIST_FILE if (path / ARCHIVE_FILE).is_file() else path


def plan_beside(file: Path) -> Path:
    """The plan.csv beside an observations.csv, if there is one, or else the file itself."""
    plan = file.parent / PLAN_FILE
    return plan if file.name == LIST_FILE and plan.is_file() else file


def results_folder(plan_file: Path) -> Path:
    """Where a plan's config.toml is: beside it, or two folders up for a plan of a simulation."""
    above = plan_file.parent.resolve().parent
    simulated = above.name == PLANS_FOLDER and not plan_file.with_name(CONFIG_FILE).exists()
    return above.parent if simulated else plan_file.parent
