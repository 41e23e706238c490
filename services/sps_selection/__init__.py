"""Zone, contacts and coverage to the next step of the plan."""

import sps_common.moved  # noqa: F401
