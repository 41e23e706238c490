"""An independent check of plans and exposure lists. It shares no limit code with the planner."""

import sps_common.moved  # noqa: F401
from sps_verify.files import Trace, trace_files, verify_files
from sps_verify.limits import POWER, Limit, limits_of
from sps_verify.timeline import PHASES
from sps_verify.verdict import Margin, TimingRoom, Verdict, Violation

__all__ = [
    "PHASES",
    "POWER",
    "Limit",
    "Margin",
    "TimingRoom",
    "Trace",
    "Verdict",
    "Violation",
    "limits_of",
    "trace_files",
    "verify_files",
]
