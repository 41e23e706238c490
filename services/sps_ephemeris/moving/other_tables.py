"""Ephemerides that are ordinary tables."""

from pathlib import Path

import numpy as np

from sps_common.files.table_parts import read_any_table
from sps_common.files.tables import Layout
from sps_ephemeris.moving.tracks import Block


def ephemeris_layout(max_bytes: int) -> Layout:
    optional = ("distance_au", "distance_km", "name", "body")
    return Layout(("time_utc", "ra", "dec"), optional, max_bytes=max_bytes)


def table_blocks(data: bytes, path: Path, layout: Layout) -> list[Block]:
    table = read_any_table(path, layout, data)
    rows: dict[str, list[int]] = {}
    for row, name in enumerate(table.names("body" if "body" in table else "name")):
        rows.setdefault(name, []).append(row)
    return [Block(name, table.take(np.array(own))) for name, own in rows.items()] or [
        Block("", table)
    ]
