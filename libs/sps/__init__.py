"""Plan, verify and assess SPHEREx surveys from Python, and ask when a source is seen.

These names are the supported interface. The `sps_*` packages behind them may change.
"""

from sps._api import Plan, assess, plan, verify
from sps._when import when
from sps_analysis.assess import Assessment
from sps_common.errors import InputError, PlanningError, SpsError
from sps_verify import Verdict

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
    "when",
]
