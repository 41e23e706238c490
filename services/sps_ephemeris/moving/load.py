"""A moving target's positions from a file, whose format is told from its content."""

from pathlib import Path

import numpy as np

from sps_common.errors import InputError
from sps_common.files.angles import read_ra_dec
from sps_common.files.table_parts import read_any_table, read_unpacked
from sps_common.files.tables import Layout, Table
from sps_common.files.text import MIB, decode
from sps_common.model.sources import AU_KM, Position, Track
from sps_ephemeris.moving.observer_table import observer_table

MAX_EPHEMERIS_BYTES = 64 * MIB
_LAYOUT = Layout(
    ("time_utc", "ra", "dec"), ("distance_au", "distance_km"), max_bytes=MAX_EPHEMERIS_BYTES
)


def read_ephemeris(
    path: Path, body: str | None = None, span_s: tuple[float, float] | None = None
) -> list[Position]:
    """An SPK is sampled for `body`, if it has several, and only over `span_s`, if that is given."""
    data = read_unpacked(path, MAX_EPHEMERIS_BYTES)
    if data.startswith((b"DAF/", b"NAIF/DAF")):
        from sps_ephemeris.moving.spk import spk_positions  # SPICE is slow to import

        return spk_positions(data, str(path), body, span_s)
    if b"$$SOE" in data.replace(b"\0", b""):
        return _positions(observer_table(decode(data, path), str(path), _LAYOUT))
    return _positions(read_any_table(path, _LAYOUT, data))


def _positions(table: Table) -> list[Position]:
    if len(table) < 2:
        raise InputError("an ephemeris needs two positions or more", table.source)
    columns = [table.times("time_utc").tolist(), *(one.tolist() for one in read_ra_dec(table))]
    for name, unit_km in (("distance_km", 1.0), ("distance_au", AU_KM)):
        if name in table and len(columns) == 3:
            distances = table.numbers(name, 10_000 / unit_km, 1e15 / unit_km)
            columns.append((distances * unit_km).tolist())
    order = np.argsort(columns[0], kind="stable").tolist()
    positions = [Position(*(column[row] for column in columns)) for row in order]
    if fault := Track(positions).fault():
        raise table.error(order[fault[0]], fault[1])
    return positions
