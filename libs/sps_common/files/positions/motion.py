"""Moves stars by the proper motions that their table gives."""

import re
import warnings

import erfa
import numpy as np

from sps_common.arrays import Floats
from sps_common.files.formats.units import stated_size
from sps_common.files.tables import Table, folded

FASTEST_MAS_YR = 11_000  # Barnard's star, the fastest known, moves 10,400 mas a year
_RATE = re.compile(
    r"(uas|μas|mas|arcsec|as|arcmin|deg|rad|ms|s)(?:per|p)?(?:(yr|year|y|a)|(cy|cent\w*))?1?"
)
_SIZES_MAS = {
    "uas": 1e-3, "μas": 1e-3, "mas": 1.0, "arcsec": 1e3, "as": 1e3, "arcmin": 6e4, "deg": 3.6e6,
    "rad": erfa.DR2AS * 1e3, "ms": 15.0, "s": 15e3,
}  # fmt: skip


def rates_mas_yr(table: Table, dec_deg: Floats) -> tuple[Floats, Floats]:
    """The motion east and north on the sky. An empty cell is none."""
    rates = []
    for name in ("pmra", "pmdec"):
        rate, words = table.numbers(name, blank=0.0), table.stated.get(name, ())
        text = "".join(dict.fromkeys(words))
        if match := not re.search(r"[02-9]", text) and _RATE.fullmatch(folded(text)):
            rate *= _SIZES_MAS[match[1]] / (100 if match[3] else 1)
            if match[1] in ("s", "ms"):  # seconds of time measure the RA itself, not an arc
                rate *= np.cos(np.radians(dec_deg)) if name == "pmra" else 1 / 15
        else:
            rate *= stated_size(table, name, "mas/yr") or 1
        rates.append(rate)
    return rates[0], rates[1]


def moved(
    table: Table, ra_deg: Floats, dec_deg: Floats, from_year: Floats, to_year: Floats
) -> tuple[Floats, Floats]:
    """Positions at another epoch, by the routine that astropy's `apply_space_motion` uses."""
    east, north = rates_mas_yr(table, dec_deg)
    parallax_mas, away_km_s = np.zeros((2, len(table)))
    if "parallax" in table and "radial velocity" in table:
        parallax_mas, away_km_s = (
            table.numbers(name, blank=0.0) * (stated_size(table, name, unit) or 1)
            for name, unit in (("parallax", "mas"), ("radial velocity", "km/s"))
        )
    ra, dec = np.radians(ra_deg), np.radians(dec_deg)
    with warnings.catch_warnings(action="ignore"):  # of a star with no distance
        later = erfa.pmsafe(
            ra, dec, east * erfa.DMAS2R / np.cos(dec), north * erfa.DMAS2R,
            np.maximum(parallax_mas, 0) / 1e3, np.where(parallax_mas > 0, away_km_s, 0),
            *erfa.epj2jd(from_year), *erfa.epj2jd(to_year),
        )  # fmt: skip
    moves = (east != 0) | (north != 0)
    return np.where(moves, np.degrees(later[0]), ra_deg), np.where(
        moves, np.degrees(later[1]), dec_deg
    )
