"""Plan, verify and assess SPHEREx surveys from Python, here or on a running deployment."""

from sps._api import Plan, assess, moc, plan, verify
from sps._blocking import BlockingConnection, connect_blocking
from sps._connection import Connection, connect
from sps._when import when
from sps_analysis.assess import Assessment
from sps_common.bus.connection import BusError
from sps_common.errors import InputError, PlanningError, SpsError
from sps_verify import Verdict

__all__ = [
    "Assessment", "BlockingConnection", "BusError", "Connection", "InputError", "Plan",
    "PlanningError", "SpsError", "Verdict", "assess", "connect", "connect_blocking", "moc",
    "plan", "verify", "when",
]  # fmt: skip
