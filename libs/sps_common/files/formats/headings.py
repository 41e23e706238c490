"""Which of a file's columns is which, and what its heading states about it."""

import re
from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

from sps_common.errors import InputError
from sps_common.files.tables import TIME_COLUMNS, Layout, Spare, folded
from sps_common.files.text import did_you_mean, quoted, warn

_OTHER_NAMES = {
    "start_utc": ("start", "start_time", "start_time_utc", "start_mjd", "begin", "from", "aos"),
    "end_utc": (
        "end",
        "end_time",
        "end_time_utc",
        "end_mjd",
        "stop",
        "stop_utc",
        "stop_time",
        "to",
        "los",
    ),
    "lon_deg": ("lon", "longitude", "longitude_deg", "ecliptic_lon", "elon"),
    "lat_deg": ("lat", "latitude", "latitude_deg", "ecliptic_lat", "elat"),
    "pa_deg": ("pa", "position_angle", "position_angle_deg"),
    "obs_id": ("exposure_id", "observation_id"),
    "name": ("source", "source_name", "object", "object_name", "target_name", "main_id", "id"),
    "ra": ("ra_deg", "ra_j2000", "ra_icrs", "ra2000", "right_ascension"),
    "dec": (
        "dec_deg",
        "dec_j2000",
        "de_j2000",
        "dec_icrs",
        "de_icrs",
        "dec2000",
        "de",
        "declination",
    ),
    "time_utc": ("time", "utc", "date", "datetime", "date_utc", "epoch", "mjd", "jd"),
    "distance_au": ("delta", "delta_au", "distance"),
    "wavelength_um": ("wavelength", "wavelength_μm", "wavelength_micron"),
    "exposures": ("n_exposures", "num_exposures", "n_exp"),
    "station": ("ground_station", "site"),
    "mark": ("status", "quality"),
    "is_bad": ("glitch", "glitched", "is_glitch", "bad", "flag", "flagged"),
    "is_good": ("good", "ok", "survey_plan_indicator"),
    "reason": ("cause", "comment", "note"),
}
# Columns that change what a row means, whatever the table.
QUALIFIERS = {
    "time zone": ("tz", "zone", "utc_offset"),
    "time scale": ("time_system", "timesys", "time_standard"),
    "frame": ("coordinate_system", "coord_system", "coordsys", "coosys", "radesys", "ref_frame"),
    "equinox": (),
    "epoch": (),
    "unit": ("units", "angle_unit"),
    "standing": ("execution_status", "status", "state", "action"),
    "cancelled": ("canceled", "deleted", "withdrawn", "skip", "ignore", "exclude", "retract"),
    "enabled": ("active", "use", "include"),
    "arcminutes": ("dec_m", "dec_min", "de_m", "dec_arcmin"),
    "sign": ("dec_sign", "de_sign"),
}
_ECLIPTIC, _EQUATORIAL = ("lon_deg", "lat_deg"), ("ra", "dec")
# By the pattern of a column's name: the unit that its numbers are read in.
_OWN_UNITS = {
    r".*_deg|(?:s_)?(?:ra|dec)|TargetL(?:on|at)|PositionAngle|position_angle": "deg",
    r".*_um": "um",
    r".*_km|(?:Zenith|Sun|Moon)[XYZ]": "km",
    r"Velocity[XYZ]": "km/s",
    r".*_au": "AU",
}
# Astropy's name for each unit, and how people write it.
UNIT_WORDS = {
    folded(word): unit
    for unit, words in {
        "deg": "deg degs degree degrees decimal_degrees",
        "rad": "rad radian radians",
        "arcmin": "arcmin",
        "arcsec": "arcsec",
        "hourangle": "hourangle h hr hrs hour hours hms",
        "um": "um μm micron microns micrometer micrometre",
        "nm": "nm",
        "Angstrom": "angstrom angstroms aa Å",
        "m": "m",
        "km": "km",
        "km/s": "kms",
        "AU": "au",
        "pc": "pc",
    }.items()
    for word in words.split()
}
TIME_FORMS = ("d", "day", "days", "mjd", "jd", "iso", "isot", "iso8601", "8601", "format", "time")
UTC_WORDS = ("utc", "utcg", "ut", "gmt", "z", "zulu", "etcutc")
# What may follow a name without brackets. A word that cannot be honoured is refused by name.
_ENDINGS = {*UNIT_WORDS, *TIME_FORMS, *UTC_WORDS} - {"m", "d", "time"} | {
    *("tai", "tt", "tdb", "gps", "tcg", "tcb", "et", "ut1", "local", "lt"),
    *("j2000", "icrs", "fk5", "fk4", "b1950", "galactic", "gal", "ecliptic", "dms"),
    *(f"{zone}{kind}t" for zone in "pmce" for kind in "sd"),
    *("cet", "cest", "bst", "jst", "kst"),
}
_SIDES = {"start_utc": "start|begin|from|aos", "end_utc": "end|stop|finish|until|to|los"}
_CLOCK_WORDS = "time|timeofday|tod|clock|utc?|gmt|z|h|hh|hrs?|hours?|hh?mm(?:ss)?|min|minutes?"
_MOST_SPARE = 30
_BRACKETED = re.compile(r"[(\[]([^][()]*)[])]")


class Headings(NamedTuple):
    """The headings of a file, and where among them each column of a layout is."""

    cells: Sequence[str]
    layout: Layout
    places: dict[str, int]

    @property
    def missing(self) -> list[str]:
        """RA and Dec stand in for ecliptic angles."""
        given = {*self.places, *_ECLIPTIC * all(one in self.places for one in _EQUATORIAL)}
        given |= {"pa_deg"} if "position_angle" in given else set()
        return [name for name in self.layout.required if name not in given]

    @property
    def stated(self) -> dict[str, tuple[str, ...]]:
        """What the headings say of their columns: `RA (deg, J2000)` says two words."""
        places = self.places | {key: one.place for key, one in self.spare.items()}
        return {name: _split(self.cells[place])[1] for name, place in places.items()}

    @property
    def spare(self) -> dict[str, Spare]:
        """The unread columns that may hold a date or a time of day, by a name for messages."""
        if not any(name in TIME_COLUMNS and name != "t_min" for name in self.places):
            return {}
        names = {place: name for name, place in self.places.items()}
        width = max(index for index, cell in enumerate(self.cells, 1) if cell.strip())
        free = [place for place in range(width) if place not in names]
        free.sort(key=lambda place: not (place - 1 in names or time_part(self.cells[place])[1]))
        return {
            f"column {place + 1} ({quoted(self.cells[place])})": Spare(
                place, self.cells[place], names.get(place - 1)
            )
            for place in sorted(free[:_MOST_SPARE])
        }

    def accepted(self, source: str, line: int | None = None) -> "Headings":
        """With the qualifiers placed too. Refuses a repeated heading, and tells of unread ones."""
        names = list(map(folded, self.cells))
        for name, place in self.places.items():
            if names.count(names[place]) > 1:
                raise InputError(f"two columns are named {name}", source, line)
        places = dict(self.places)
        for name, others in QUALIFIERS.items():
            spellings = [folded(one) for one in (name, *others)]
            found = [names.index(one) for one in spellings if one in names]
            if free := [place for place in found if place not in self.places.values()]:
                places[name] = free[0]
        unused = [name for name in self.layout.optional if name not in places]
        for place, cell in enumerate(self.cells if self.layout.whole else ()):
            if cell.strip() and place not in places.values() and not time_part(cell)[1]:
                message = f"{source}: the column {quoted(cell)} is not read"
                warn(message + did_you_mean(cell, unused))
        return self._replace(places=places)

    def refusal(self, source: str, line: int | None, layouts: Sequence[Layout]) -> InputError:
        """Why no layout fits, when this one comes nearest."""
        if self.places:
            found = quoted(", ".join(self.cells), 120)
            absent = ", ".join(self.missing).replace(
                "lon_deg, lat_deg", "lon_deg, lat_deg (or ra, dec)"
            )
            return InputError(f"the header has no column {absent}; it reads {found}", source, line)
        wanted = " or ".join(",".join(layout.required) for layout in layouts)
        return InputError(f"no header row was found; expected the columns {wanted}", source)


def own_unit(name: str) -> str | None:
    return next((unit for pattern, unit in _OWN_UNITS.items() if re.fullmatch(pattern, name)), None)


def is_measured(name: str) -> bool:
    """Whether a column holds times, or numbers with a unit."""
    return name in TIME_COLUMNS or own_unit(name) is not None


def time_part(heading: str) -> tuple[str | None, str | None]:
    """The end of a span that a heading names, and whether it names a `date` or a `clock`.

    >>> time_part("Start Time (UT)"), time_part("date"), time_part("total")
    (('start_utc', 'clock'), (None, 'date'), (None, None))
    """
    stem = _split(heading)[0].rstrip("0123456789")  # pandas calls a second `time` `time.1`
    for part, words in (("clock", _CLOCK_WORDS), ("date", "date|day")):
        for side, names in _SIDES.items():
            if re.fullmatch(f"(?:{names})(?:{words})?|(?:{words})(?:of)?(?:{names})", stem):
                return side, part
        if re.fullmatch(words, stem):
            return None, part
    return None, None


def words_in(text: str) -> tuple[str, ...]:
    return tuple(filter(folded, re.split(r"[\s,;()\[\]\"]+", text)))


def headings_for(cells: Sequence[str], layouts: Sequence[Layout]) -> list[Headings]:
    """The cells of one row, taken as the headings of each layout in turn."""
    names, stems = list(map(folded, cells)), [_split(cell)[0] for cell in cells]

    def placed(wanted: Sequence[str]) -> dict[str, int]:
        places, claimed = {}, set(map(folded, wanted))
        for name in wanted:
            exact, loose = _spellings(name)
            found = [names.index(one) for one in exact if one in names]
            alike = [stems.index(one) for one in loose if one in stems]
            if found := found or [place for place in alike if names[place] not in claimed]:
                places[name] = found[0]
        return places

    every = []
    for layout in layouts:
        places = placed((*layout.required, *layout.optional))
        is_ecliptic = [one in places for one in _ECLIPTIC]
        if _ECLIPTIC[0] in layout.required and not any(is_ecliptic):
            places |= placed(_EQUATORIAL)
            # Beside RA and Dec, only `pa_deg` itself is the plan's angle. Any other is from north.
            angle = cells[places["pa_deg"]].strip().lower() if "pa_deg" in places else None
            if "ra" in places and angle not in (None, "pa_deg"):
                places["position_angle"] = places.pop("pa_deg")
        every.append(Headings(cells, layout, places))
    return every


def fitting_headings(cells: Sequence[str], source: str, layouts: Sequence[Layout]) -> Headings:
    """For the first of `layouts` that columns with these names fit."""
    every = headings_for(cells, layouts)
    for headings in every:
        if not headings.missing:
            return headings.accepted(source)
    raise max(every, key=lambda one: len(one.places)).refusal(source, None, layouts)


@cache
def _spellings(name: str) -> tuple[list[str], list[str]]:
    """A column's names as they stand, and without the unit that they end with."""
    names = (name, *_OTHER_NAMES.get(name, ()))
    dates = [f"{one}date" for one in _SIDES[name].split("|")] if name in _SIDES else []
    return list(map(folded, names)), [*(_split(one)[0] for one in names), *dates]


def _split(heading: str) -> tuple[str, tuple[str, ...]]:
    """A heading's folded stem, and the words in brackets or at its end.

    >>> _split("Start Time (UTCG)"), _split("pa_rad")
    (('starttime', ('UTCG',)), ('pa', ('rad',)))
    """
    heading = heading[:200]
    words = words_in(" ".join(_BRACKETED.findall(heading)))
    parts = re.split(r"[\s_/]+", _BRACKETED.sub(" ", heading).strip("#_ "))
    while len(parts) > 1 and folded(parts[-1]) in _ENDINGS:
        words = (parts.pop(), *words)
    return folded("".join(parts)), words
