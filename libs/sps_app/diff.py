"""Compares two plans."""

from collections.abc import Sequence
from pathlib import Path

from msgspec.structs import replace

from sps_analysis.diff.core import compare
from sps_analysis.diff.figures import PlanDiff
from sps_common.plans.folder import PlanOrFile, config_of, plan_or_csv


def diff_plans(a: PlanOrFile, b: PlanOrFile, names: Sequence[Path | str] = ()) -> PlanDiff:
    """What changed from `a` to `b`, each a plan, a folder or a plan.csv, under its own config.

    One that was given by another of `names`, such as its request id, is shown by that.
    """
    given = zip((a, b), names or (a, b), strict=True)
    shown = [None if one == Path(str(name)) else str(name) for one, name in given]
    a, b = map(plan_or_csv, (a, b))
    found = compare(a, config_of(a), b, config_of(b))
    return replace(
        found,
        a=replace(found.a, file=shown[0] or found.a.file),
        b=replace(found.b, file=shown[1] or found.b.file),
    )
