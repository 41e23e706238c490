"""Compares two plans' folders."""

from collections.abc import Sequence
from pathlib import Path

from msgspec.structs import replace

from sps_analysis.diff.core import compare
from sps_analysis.diff.figures import PlanDiff
from sps_analysis.explain.folder import results_folder
from sps_analysis.plan_folder import plan_beside
from sps_app.inputs import plan_csv, saved_config


def diff_plans(a: Path, b: Path, names: Sequence[Path | str] = ()) -> PlanDiff:
    """What changed from `a` to `b`, each a folder or a plan.csv, under its own saved config.

    One that was given by another of `names`, such as its id, is shown by that.
    """
    given = zip((a, b), names or (a, b), strict=True)
    shown = [None if path == Path(name) else str(name) for path, name in given]
    a, b = plan_beside(plan_csv(a)), plan_beside(plan_csv(b))
    found = compare(a, saved_config(results_folder(a)), b, saved_config(results_folder(b)))
    return replace(
        found,
        a=replace(found.a, file=shown[0] or found.a.file),
        b=replace(found.b, file=shown[1] or found.b.file),
    )
