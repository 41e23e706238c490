"""The sources that are asked about."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from sps_common.arrays import Floats
from sps_common.errors import InputError
from sps_common.files.angles import read_equatorial, read_ra_dec
from sps_common.files.table_parts import read_any_table
from sps_common.files.tables import Layout
from sps_common.model.sources import Track, ecliptic_directions

MAX_SOURCES = 100_000
_LAYOUT = Layout(("ra", "dec"), ("name",), max_rows=MAX_SOURCES)


class Sources(NamedTuple):
    """The sources asked about: fixed ones as ecliptic unit vectors (n, 3), or a moving `track`."""

    names: list[str]
    directions: Floats
    track: Track | None = None


def fixed_sources(ra_deg: Floats, dec_deg: Floats, names: list[str]) -> Sources:
    """One without a name is named for its position. A name that recurs gets a number."""
    seen, given = dict[str, int](), list[str]()
    for name, ra, dec in zip(names, ra_deg.tolist(), dec_deg.tolist(), strict=True):
        name = " ".join(name.split()) or f"RA {ra % 360:.4f} Dec {dec:+.4f}"
        seen[name] = seen.get(name, 0) + 1
        given.append(name if seen[name] == 1 else f"{name} ({seen[name]})")
    return Sources(given, ecliptic_directions(ra_deg, dec_deg))


def moving_source(ephemeris: Path, body: str | None, name: str | None) -> Sources:
    from sps_ephemeris.moving.load import read_ephemeris

    return Sources(
        [name or ephemeris.stem], np.empty((0, 3)), Track(read_ephemeris(ephemeris, body))
    )


def read_sources(
    ra: str | None,
    dec: str | None,
    file: Path | None,
    ephemeris: Path | None,
    body: str | None,
    name: str | None,
) -> Sources:
    """From the options of the command."""
    if (ra is None) != (dec is None) or sum(one is not None for one in (ra, file, ephemeris)) != 1:
        raise InputError("give --ra with --dec, or --sources FILE, or --ephemeris FILE")
    if (body and not ephemeris) or (name and file):
        raise InputError("--body goes with --ephemeris, and --name with that or with --ra")
    if ephemeris:
        return moving_source(ephemeris, body, name)
    if file:
        if not len(table := read_any_table(file, _LAYOUT)):
            raise InputError("there is no source in it", file)
        return fixed_sources(*read_ra_dec(table), table.names("name"))
    ra_deg = read_equatorial("ra", ra or "", "--ra")
    dec_deg = read_equatorial("dec", dec or "", "--dec")
    return fixed_sources(np.array([ra_deg]), np.array([dec_deg]), [name or ""])
