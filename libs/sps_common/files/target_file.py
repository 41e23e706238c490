"""Target lists as tables."""

from pathlib import Path

import msgspec
import numpy as np

from sps_common.errors import InputError
from sps_common.files.columns import programs_in
from sps_common.files.config_file import override
from sps_common.files.table_parts import read_table
from sps_common.files.text import SMALL_FILE_BYTES, warn
from sps_common.model.config import Config, DeepTarget

MAX_DEEP_TARGETS = 10_000
_POLAR_DEG = 60.0  # a pointing of either standard field lies beyond this latitude


def read_deep_targets(path: Path | str) -> tuple[DeepTarget, ...]:
    """Rows of `lon_deg,lat_deg`, with optional `pa_deg` and `field`, in the order to observe."""
    optional = ("pa_deg", "field", "kind")
    table = read_table(path, ("lon_deg", "lat_deg"), optional, max_bytes=SMALL_FILE_BYTES)
    if not 1 <= len(table) <= MAX_DEEP_TARGETS:
        cause = f"{len(table):,} targets, where a deep list holds 1 to {MAX_DEEP_TARGETS:,}"
        raise InputError(cause, path)
    lon_deg, lat_deg = table.numbers("lon_deg", -360, 360), table.numbers("lat_deg", -90, 90)
    pa_deg = table.numbers("pa_deg", -720, 720, blank=np.nan) % 360
    column = "kind" if "kind" in table else "field"
    replaced = ("deep_north", "deep_south", "north", "south")
    named = table.choices(column, programs_in(table, column, replaced), blank=-1)
    cause = "is an added field, which a list cannot replace; leave its rows out"
    table.refuse(named >= len(replaced), column, cause)
    south = lat_deg < 0
    table.refuse((named >= 0) & (named % 2 != south), column, "is not in the hemisphere of lat_deg")
    return tuple(
        DeepTarget("deep_south" if lat < 0 else "deep_north", lon, lat, None if pa != pa else pa)
        for lon, lat, pa in zip(lon_deg.tolist(), lat_deg.tolist(), pa_deg.tolist(), strict=True)
    )


def with_deep_targets(config: Config, path: Path | str) -> Config:
    """`config` with a user's list in place of the northern and southern tiles."""
    targets = read_deep_targets(path)
    if elsewhere := [one for one in targets if abs(one.lat_deg) < _POLAR_DEG]:
        first = elsewhere[0]
        warn(
            f"{path}: this list replaces both the northern and the southern field, and its target "
            f"at ecliptic latitude {first.lat_deg:.0f}° counts as {first.field}. To add a field "
            "beside them, use [[deep.fields]] in --config, which `sps config` shows"
        )
    return override(config, "deep.targets", msgspec.to_builtins(targets))
