"""The MOC that `sps export --moc` writes and `sps.moc` returns."""

import math
from typing import Any

from sps_analysis.export.moc import MocOptions, footprints_moc
from sps_app.export.sources import Found
from sps_app.inputs import read_time
from sps_common.files.text import warn
from sps_common.model.special import real_plane


def span_of(start: str | None, end: str | None, *names: str) -> tuple[float, float]:
    """The span between two times, either of which may be open. An error gives their `names`."""
    from_s = -math.inf if start is None else read_time(start, names[0])
    return from_s, math.inf if end is None else read_time(end, names[1])


def moc_of(found: Found, options: MocOptions) -> tuple[Any, int]:
    """The MOC of the exposures that were or will be taken, and their number."""
    if not len(chosen := options.chosen(found.exposures.taken)):
        warn("no exposure is left, so the MOC is empty")
    return footprints_moc(chosen, real_plane(found.config), options), len(chosen)
