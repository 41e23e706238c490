"""Compares two plans' folders."""

from pathlib import Path

from sps_analysis.diff.core import compare
from sps_analysis.diff.figures import PlanDiff
from sps_analysis.explain.folder import results_folder
from sps_analysis.plan_folder import plan_beside
from sps_app.inputs import plan_csv, saved_config


def diff_plans(a: Path, b: Path) -> PlanDiff:
    """What changed from `a` to `b`, each a folder or a plan.csv, under its own saved config."""
    a, b = plan_beside(plan_csv(a)), plan_beside(plan_csv(b))
    return compare(a, saved_config(results_folder(a)), b, saved_config(results_folder(b)))
