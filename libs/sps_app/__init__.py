"""What the commands and the Python API do. The one place that wires the services together."""

import sps_common.moved  # noqa: F401
