"""Random positions and times, written by astropy in a random format, frame, unit and time scale.

As a script it tries as many seeds as it is given, and counts what is read and what is refused.
"""

import sys
import tempfile
import warnings
from collections import Counter
from pathlib import Path
from random import Random
from typing import NamedTuple

import astropy.units as u
import numpy as np
from astropy.coordinates import EarthLocation, SkyCoord, frame_transform_graph
from astropy.io import votable
from astropy.table import QTable, Table
from astropy.time import Time

from sps_common.astro.timescale import astropy_offline
from sps_common.errors import InputError
from sps_common.files.angles import read_ra_dec
from sps_common.files.table_parts import read_any_table
from sps_common.files.tables import Layout

LAYOUT = Layout(("time_utc", "ra", "dec"))
ROWS = 3
# Those that keep a `SkyCoord` and a `Time` whole, those that keep a unit, and those that keep none.
WHOLE = ("ascii.ecsv", "fits")
WITH_UNITS = (*WHOLE, "votable", "votable binary", "votable binary2", "ascii.ipac", "ascii.mrt")
BARE = tuple(
    f"ascii.{one}"
    for one in (
        *("csv", "basic", "tab", "commented_header", "rdb", "fixed_width", "rst"),
        *("fixed_width_two_line", "latex", "aastex", "html", "qdp", "tdat", "no_header"),
    )
)
FRAMES = tuple(sorted(set(frame_transform_graph.get_names()) - {"skyoffsetframe"}))
NAMED_FRAMES = {
    "icrs": ("ra", "dec"),
    "fk5": ("ra", "dec"),
    "fk4": ("ra", "dec"),
    "fk4noeterms": ("ra", "dec"),
    "galactic": ("l", "b"),
    "supergalactic": ("sgl", "sgb"),
    "barycentricmeanecliptic": ("elon", "elat"),
    "barycentrictrueecliptic": ("elon", "elat"),
    "geocentrictrueecliptic": ("elon", "elat"),
    "gcrs": ("ra", "dec"),
    "cirs": ("ra", "dec"),
    "tete": ("ra", "dec"),
}
UNITS = ("deg", "rad", "hourangle", "arcmin", "arcsec", "mas", "hms", "colons")
SCALES = ("utc", "tai", "tt", "tdb", "tcg", "tcb", "ut1")
TIME_FORMATS = tuple(sorted(set(Time.FORMATS) - {"astropy_time"}))


class Case(NamedTuple):
    """A table that was written, what it was written with, and the truth in ICRS and TT."""

    path: Path
    about: tuple[str, ...]
    places: SkyCoord
    times: Time


def outcome(seed, folder):
    """`read`, `unwritable` or the cause of a refusal, and the case. A misread is an error."""
    with warnings.catch_warnings(action="ignore"), astropy_offline():
        try:
            case = written(Random(seed), folder / f"table{seed}")
        except Exception:  # astropy does not offer this combination
            return "unwritable", None
        try:
            table = read_any_table(case.path, LAYOUT)
            places, times_s = SkyCoord(*read_ra_dec(table), unit="deg"), table.times("time_utc")
        except InputError as error:
            return error.cause, case
        apart = places.separation(case.places).arcsec.max()
        late = np.abs(times_s - (case.times.tt - Time("J2000", scale="tt")).sec).max()
    assert apart < 0.1, f"seed {seed}, {case.about}: {apart:.3f} arcseconds off"
    assert late < 1e-3, f"seed {seed}, {case.about}: {late:.4f} s off"
    return "read", case


def written(random, path):
    draw = np.random.default_rng(random.getrandbits(32))
    dec = np.arcsin(draw.uniform(-1, 1, ROWS)) * random.choice((1, 1, 0.005))
    places = SkyCoord(draw.uniform(0, 360, ROWS) * u.deg, dec * u.rad)
    times = Time(draw.uniform(60700, 61300, ROWS), format="mjd", scale="tt", precision=6)
    make = random.choice((_objects, _columns, _columns))
    form, about, times = make(random, places, getattr(times, random.choice(SCALES)), path)
    return Case(path, (form, times.scale, *about), places, times)


def _frame(random, name, times, site=None):
    kind = frame_transform_graph.lookup_name(name)
    years = ("B1950", "B1900", "B1875") if "fk4" in name else ("J2000", "J1975", "J2025.5")
    given = {
        "equinox": random.choice(years),
        "obstime": None if "fk4" in name else times,
        "location": site,
    }
    given = {key: one for key, one in given.items() if key in kind.frame_attributes}
    return kind(**{key: one for key, one in given.items() if one is not None})


def _objects(random, places, times, path):
    """A `SkyCoord` and a `Time`, as columns of a table."""
    form = random.choice((*WHOLE * 12, "votable", "ascii.csv", "ascii.ipac"))
    name, shape = random.choice(FRAMES), random.choice(("spherical", "spherical", "cartesian"))
    if (
        random.random() < 0.5
        or "helio" in name
        or "lsr" in name
        or name in ("hcrs", "galactocentric")
    ):
        places = SkyCoord(places.ra, places.dec, distance=30 * u.pc)
    site = EarthLocation.from_geodetic(-116.9, 33.4, 1700)
    coord = places.transform_to(_frame(random, name, times, site))
    coord.representation_type = shape
    style = random.choice(TIME_FORMATS)
    times = times.replicate(style)
    QTable({"time": times, "coord": coord}).write(path, format=form)
    if form == "ascii.ecsv":  # a year as one number does not hold a millisecond
        times = QTable.read(path, format=form)["time"]
    return form, ("objects", name, shape, style), times


def _columns(random, places, times, path):
    """Plain columns, with the unit, frame and scale wherever the format can keep them."""
    form = random.choice((*WITH_UNITS * 4, *BARE[:8] * 2, *BARE[8:]))
    name, unit = random.choice(list(NAMED_FRAMES)), random.choice(UNITS)
    frame = _frame(random, name, times)
    angles = places.transform_to(frame).spherical
    equinox = str(frame.equinox.value) if "equinox" in frame.frame_attributes else ""
    names, style = list(NAMED_FRAMES[name]), random.choice(("isot", "iso", "yday", "mjd", "jd"))
    lon_unit = u.hourangle if names[0] == "ra" else u.deg
    if unit in ("hms", "colons"):
        how = {"precision": 5, "sep": ":" if unit == "colons" else "fromunit"}
        columns = [angles.lon.to_string(lon_unit, **how), angles.lat.to_string(u.deg, **how)]
        said = []
    else:
        columns = [u.Quantity(one).to(unit) for one in (angles.lon, angles.lat)]
        said = [] if form in WITH_UNITS else [unit]
    table = Table([times.to_value(style), *columns], names=["time", *names])
    place = random.choice(("heading", "column", "metadata"))
    if place == "metadata" and form.split()[0] not in (*WHOLE, "votable", "ascii.ipac"):
        place = "column"
    if place == "heading" and form in ("ascii.ipac", "ascii.mrt", "ascii.tdat"):
        place = "column"
    stated = {"frame": name, "equinox": equinox, "timesys": times.scale.upper()}
    stated = {key: one for key, one in stated.items() if one}
    if place == "heading":
        said += [name, equinox]
        table.rename_column("time", f"time({times.scale.upper()})")
    elif place == "column":
        table.add_columns(list(stated.values()), names=list(stated))
    elif form == "ascii.ipac":
        table.meta["keywords"] = {key: {"value": one} for key, one in stated.items()}
    else:
        table.meta = {"RADESYS" if key == "frame" else key.upper(): stated[key] for key in stated}
    if any(said):
        table.rename_columns(names, [f"{one}({';'.join(filter(None, said))})" for one in names])
    _write(table, path, form, stated if place == "metadata" else {})
    return form, ("columns", name, equinox, unit, style, place), times


def _write(table, path, form, stated):
    if not form.startswith("votable"):
        table.write(path, format=form)
        return
    whole = votable.from_table(table)
    resource, (time, *angles) = whole.resources[0], whole.get_first_table().fields[:3]
    if stated:
        system = {"fk4": "eq_FK4", "fk5": "eq_FK5"}.get(stated["frame"], stated["frame"].upper())
        frame = votable.tree.CooSys(ID="sky", system=system, equinox=stated.get("equinox"))
        resource.coordinate_systems.append(frame)
        resource.time_systems.append(
            votable.tree.TimeSys("clock", None, stated["timesys"], "GEOCENTER")
        )
        time.ref, angles[0].ref, angles[1].ref = "clock", "sky", "sky"
    whole.to_xml(str(path), tabledata_format=(form.split()[1:] or ["tabledata"])[0])


if __name__ == "__main__":
    counts = Counter()
    with tempfile.TemporaryDirectory() as scratch:
        for number in range(int(sys.argv[1])):
            try:
                result, one = outcome(number, Path(scratch))
            except AssertionError as misread:
                result, one = f"MISREAD {misread}", None
            counts[result[:150] + (f" [{one.about[0]}]" if one and result != "read" else "")] += 1
    for result, count in counts.most_common():
        print(f"{count:5} {result}")
    sys.exit(any(result.startswith("MISREAD") for result in counts))
