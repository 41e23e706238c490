"""Orbit predict to spacecraft, Sun and Moon vectors."""

import sps_common.moved  # noqa: F401
