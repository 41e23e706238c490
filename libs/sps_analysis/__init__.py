"""Assess, report, explain and export. Works on files and needs no bus."""

import sps_common.moved  # noqa: F401
