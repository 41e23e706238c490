"""The `sps` command: options and printing."""

import sps_common.moved  # noqa: F401
