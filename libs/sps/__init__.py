"""Plan, verify and assess SPHEREx surveys from Python.

These names are the supported interface. The `sps_*` packages behind them may change.
"""

from sps_analysis.assess import Assessment
from sps_analysis.verify import Verdict
from sps_cli.api import Plan, assess, plan, verify
from sps_common.errors import InputError, PlanningError, SpsError

__all__ = [
    "Assessment",
    "InputError",
    "Plan",
    "PlanningError",
    "SpsError",
    "Verdict",
    "assess",
    "plan",
    "verify",
]
