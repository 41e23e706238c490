"""Reads a table of special requests."""

from collections.abc import Sequence
from functools import lru_cache
from pathlib import Path

import numpy as np

from sps_common.errors import InputError
from sps_common.files.angles import read_ra_dec
from sps_common.files.table_parts import read_any_table
from sps_common.files.tables import Layout, Table
from sps_common.files.text import SMALL_FILE_BYTES, quoted, warn
from sps_common.files.wording import counted
from sps_common.model import special
from sps_common.model.config import Config
from sps_common.model.sources import Position, covering
from sps_ephemeris.moving.load import read_ephemeris

_LAYOUT = Layout(
    ("name", "start_utc", "end_utc"),
    ("ra", "dec", "ephemeris", "body", "band", "wavelength_um", "exposures", "priority"),
    max_bytes=SMALL_FILE_BYTES,
    max_rows=10 * special.MAX_OPEN_REQUESTS,
    whole=True,
)


def read_special(path: Path, config: Config) -> list[special.Special]:
    """The requests in a table, each once. An ephemeris is named relative to the table."""
    table = read_any_table(path, _LAYOUT)
    start_s, end_s = table.times("start_utc"), table.times("end_utc")
    table.refuse(end_s <= start_s, "end_utc", "is not after start_utc")
    wavelength_um = table.numbers("wavelength_um", 0, blank=np.nan)
    table.refuse(wavelength_um == 0, "wavelength_um", "is not a wavelength")
    columns = zip(
        table.names("name"),
        start_s.tolist(),
        end_s.tolist(),
        _positions(table, list(zip(start_s.tolist(), end_s.tolist(), strict=True))),
        table.integers("band", 1, 6, blank=0).tolist(),
        np.nan_to_num(wavelength_um).tolist(),
        table.integers("exposures", 1, special.MAX_EXPOSURES, blank=0).tolist(),
        table.numbers("priority", -1e6, 1e6, blank=1).tolist(),
        strict=True,
    )
    requests = [
        special.Special(
            name=name, start_s=start, end_s=end, positions=positions, band=band or None,
            wavelength_um=wavelength or None, exposures=exposures or None, priority=priority,
        )
        for name, start, end, positions, band, wavelength, exposures, priority in columns
    ]  # fmt: skip
    for row, one in enumerate(requests):
        if fault := special.special_fault(one, special.real_plane(config)):
            raise table.error(row, fault)
    if pair := special.first_overlap(requests):
        name, other = quoted(requests[pair[1]].name), table.lines[pair[0]]
        raise table.error(
            pair[1], f"{name} overlaps line {other}, of the same name and band; join or rename them"
        )
    if repeats := len(requests) - len(distinct := list(dict.fromkeys(requests))):
        warn(f"{path}: {counted(repeats, 'repeated row')} left out; `exposures` asks for more")
    return distinct


def read_special_to_open(path: Path, config: Config) -> list[special.Special]:
    """The requests in a table that are all to be opened at once, which limits their number."""
    requests, most = read_special(path, config), special.MAX_OPEN_REQUESTS
    if len(requests) > most:
        cause = f"it has {len(requests):,} requests, and at most {most:,} can be open at once"
        raise InputError(cause, str(path))
    return requests


def ephemeris_files(path: Path) -> set[Path]:
    """The files that a table of requests names."""
    return {path.parent / one for one in read_any_table(path, _LAYOUT).texts("ephemeris") if one}


def _positions(table: Table, spans_s: Sequence[tuple[float, float]]) -> list[tuple[Position, ...]]:
    files, bodies = table.texts("ephemeris"), table.texts("body")
    is_moving = np.array(list(map(bool, files)), bool)
    for name in ("ra", "dec"):
        has_angle = np.array(list(map(bool, table.texts(name))), bool)
        table.refuse(is_moving & has_angle, name, "is given beside an ephemeris; give only one")
    if not is_moving.all() and not ("ra" in table and "dec" in table):
        raise InputError("the header needs the columns ra and dec, or ephemeris", table.source)
    middles_s = np.reshape(spans_s, (-1, 2)).mean(axis=1)[~is_moving]
    ra_deg, dec_deg = read_ra_dec(table.take(np.flatnonzero(~is_moving)), middles_s)
    fixed = zip(ra_deg.tolist(), dec_deg.tolist(), strict=True)
    read = lru_cache(maxsize=4)(read_ephemeris)
    found = []
    for row, (file, body, span_s) in enumerate(zip(files, bodies, spans_s, strict=True)):
        try:
            if file:
                rows = read(Path(table.source).parent / file, body or None, span_s)
            found.append(covering(rows, *span_s) if file else (Position(0.0, *next(fixed)),))
        except InputError as error:
            raise table.error(row, str(error)) from None
    return found
