"""What the services, the checker and the application share."""

import sps_common.moved  # noqa: F401
