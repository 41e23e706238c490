"""Steps and glitch flags to coverage to date."""

import sps_common.moved  # noqa: F401
