"""Which of a file's columns is which, and what its heading states about it."""

import re
from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

from sps_common.errors import InputError
from sps_common.files.formats.described import STATEMENTS, Described
from sps_common.files.positions.frame_words import said_by
from sps_common.files.positions.pairs import MOTION_ROLES, ROLE, angle_named, position_places
from sps_common.files.tables import TIME_COLUMNS, Layout, Spare, folded
from sps_common.files.tables import words_in as words_in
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
    "name": (
        *("source_name", "object", "object_name", "target_name", "main_id", "designation"),
        *("pl_name", "obj_name", "iau_name", "star_name", "source", "id", "identifier"),
        *("source_id", "object_id", "obj_id", "target_id", "target", "star", "hostname"),
    ),
    "ra": ("right_ascension",),
    "dec": ("de", "declination"),
    "time_utc": (
        *("time", "utc", "date", "datetime", "date_utc", "epoch", "mjd", "jd", "mjd_obs"),
        *("datetime_jd", "obstime", "date_obs", "obs_date", "datetime_str"),
    ),
    "distance_au": ("delta", "delta_au", "distance", "geo_dist", "dobs"),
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
    **{role: tuple(names.split()) for role, names in STATEMENTS.items()},
    "time zone": (*STATEMENTS["time zone"].split(), "zone"),
    "unit": ("units",),
    "angle unit": ("angle_units", "coord_unit", "coord_units", "radec_unit", "position_unit"),
    "standing": ("execution_status", "status", "state", "action"),
    "cancelled": ("canceled", "deleted", "withdrawn", "skip", "ignore", "exclude", "retract"),
    "enabled": ("active", "use", "include"),
}
_OF_POSITIONS = ("frame", "equinox", "epoch", "position epoch", "observer", "angle unit")
_OF_TIMES = ("time zone", "time scale")
# Folded headings of unread columns that are worth a warning in any table.
_MAY_MATTER = re.compile(
    r".*(?:frame|equinox|epoch|timescale|timezone|offset|observer|propermotion|barycent|heliocent).*"
    r"|(?:coord|ref|time)?sys(?:tem)?|scale|origin[a-z]+|pm[a-z]{0,9}|(?:ra|dec?)pm|.+units?"
    r"|ep(?:ra|de).*|sign|min|sec"
)
_MOST_NAMED = 12
_UCDS = {
    "name": re.compile(r"meta\.id;meta\.main|id_main"),
    "time_utc": re.compile(r"time\.epoch(?:;obs)?(?:;meta\.main)?"),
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
_CLOCK_WORDS = (
    "time|timeofday|tod|clock|utc?|gmt|z|h|hh|hrs?|hours?|hh?mm(?:ss)?|min|minutes?"
    "|(?:time|utc?|m?jd)obs|obstime|m?jd"
)
_DAY_NUMBER = re.compile("m?jd(?:obs)?")
_MOST_SPARE = 30
_NAME_LIKE = re.compile(r"(?i:name|designation|[ _]id)$|[a-z]I[Dd]$")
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
        return self.stated_with([Described()] * len(self.cells))

    def stated_with(self, described: Sequence[Described]) -> dict[str, tuple[str, ...]]:
        """What the headings say, then each column's unit, and its frame or time scale."""
        stated = {}
        for name, place in (
            self.places | {key: one.place for key, one in self.spare.items()}
        ).items():
            cell, about = self.cells[place], described[place]
            words, system = _split(cell)[1], about.system
            if ROLE.fullmatch(name) and (angle := angle_named(cell, about.ucd)):
                is_framed = any(map(any, filter(None, map(said_by, angle.words))))
                words, system = angle.stated, about.frame_words_beside(is_framed)
            elif name in MOTION_ROLES:
                words, system = _motion_named(cell, about.ucd)[1], ()
            elif name in TIME_COLUMNS or name not in self.places:
                system = about.time_words
            elif own_unit(name) != "deg":
                system = ()
            stated[name] = tuple(filter(folded, (*words, about.unit, *system)))
        return stated

    @property
    def named(self) -> dict[str, str]:
        """The file's own heading for each column that is read."""
        return {name: self.cells[place].strip("# ") for name, place in self.places.items()}

    @property
    def spare(self) -> dict[str, Spare]:
        """The unread columns that may hold a date or a time of day, by a name for messages."""
        if not any(name in TIME_COLUMNS and name != "t_min" for name in self.places):
            return {}
        names = {place: name for name, place in self.places.items()}
        width = max(index for index, cell in enumerate(self.cells, 1) if cell.strip())
        free = [place for place in range(width) if place not in names]
        if "time_utc" not in self.places:  # beside a span, a plain MJD may be any instant in it
            free = [one for one in free if not _DAY_NUMBER.fullmatch(_split(self.cells[one])[0])]
        free.sort(key=lambda place: not (place - 1 in names or time_part(self.cells[place])[1]))
        return {
            f"column {place + 1} ({quoted(self.cells[place])})": Spare(
                place, self.cells[place], names.get(place - 1)
            )
            for place in sorted(free[:_MOST_SPARE])
        }

    def accepted(
        self, source: str, line: int | None = None, described: Sequence[Described] = ()
    ) -> "Headings":
        """With the qualifiers placed too. Refuses a repeated heading, and tells of unread ones."""
        names = list(map(folded, self.cells))
        # VizieR has `_RAJ2000` beside `RAJ2000`, and `DE-` beside `DE`.
        marks = [(cell.strip()[:1] == "_", cell.strip()[-1:] == "-") for cell in self.cells]
        alike = list(zip(names, marks, strict=True))
        for name, place in self.places.items():
            if alike.count(alike[place]) > 1:
                called = self.named[name] if ROLE.fullmatch(name) else name
                raise InputError(f"two columns are named {called}", source, line)
        places, stems = dict(self.places), [_split(cell)[0] for cell in self.cells]
        has_position = any(own_unit(name) == "deg" for name in places)
        has_time = any(name in TIME_COLUMNS for name in places)
        for name, others in QUALIFIERS.items():
            if (name in _OF_POSITIONS and not has_position) or (name in _OF_TIMES and not has_time):
                continue
            if name == "observer" and "time_utc" not in places:  # only an ephemeris has one
                continue
            spellings, among = map(folded, (name, *others)), stems if name in STATEMENTS else names
            found = [among.index(one) for one in spellings if one in among]
            if free := [place for place in found if place not in places.values()]:
                places[name] = free[0]
        if "ra" in places and "time_utc" not in places:  # an ephemeris has the motion in its rows
            places |= _motion_places(self.cells, described, set(places.values()))
        for name in [one for one in places if own_unit(one) or one in MOTION_ROLES]:
            starts = (stems[places[name]], *["pm"] * name.startswith("pm"))
            wanted = [start + end for start in starts for end in ("unit", "units")]
            if found := [names.index(one) for one in wanted if one in names]:
                places[f"unit of {name}"] = found[0]
        unread = [
            n for n, cell in enumerate(self.cells) if cell.strip() and n not in places.values()
        ]
        if "unit" in places:
            place = places.pop("unit")
            places[_unit_role(place, places, unread)] = place
        self._tell_of([self.cells[n] for n in unread], places, source)
        return self._replace(places=places)

    def _tell_of(self, unread: list[str], places: dict[str, int], source: str) -> None:
        """Name each column that is not read, or in most tables only those that may matter."""
        if self.layout.whole:
            unused = [name for name in self.layout.optional if name not in places]
            timed = {one.heading for one in self.spare.values() if time_part(one.heading)[1]}
            for cell in (one for one in unread if one not in timed):
                warn(f"{source}: the column {quoted(cell)} is not read{did_you_mean(cell, unused)}")
            return
        grave = [cell for cell in unread if _MAY_MATTER.fullmatch(folded(cell))]
        if self.layout.keeps_all:
            named, verdict = list(dict.fromkeys(grave + unread)), "kept, but not used"
        else:
            is_measured_by_user = any(one in places for one in ("ra", "start_utc"))
            named, verdict = grave if is_measured_by_user else [], "not read"
        if named:
            most = max(_MOST_NAMED, min(len(grave), 5 * _MOST_NAMED))
            listed = ", ".join(map(quoted, named[:most]))
            listed += f" and {len(named) - most:,} more" if named[most:] else ""
            subject = f"the columns {listed} are" if named[1:] else f"the column {listed} is"
            warn(f"{source}: {subject} {verdict}")

    def refusal(self, source: str, line: int | None, layouts: Sequence[Layout]) -> InputError:
        """Why no layout fits, when this one comes nearest."""
        wants_pointings = any("pa_deg" in one.required for one in layouts)
        has_angles = any(own_unit(name) == "deg" or ROLE.fullmatch(name) for name in self.places)
        lacks = "the table has no pointings: " * (wants_pointings and not has_angles)
        if self.places:
            found = quoted(", ".join(self.cells), 120)
            absent = ", ".join(self.missing).replace(
                "lon_deg, lat_deg", "lon_deg, lat_deg (or ra, dec)"
            )
            return InputError(
                f"{lacks}the header has no column {absent}; it reads {found}", source, line
            )
        wanted = " or ".join(",".join(layout.required) for layout in layouts)
        return InputError(f"{lacks}no header row was found; expected the columns {wanted}", source)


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
    for part, words in (("clock", _CLOCK_WORDS), ("date", "date|day|dateobs|obsdate")):
        for side, names in _SIDES.items():
            if re.fullmatch(f"(?:{names})(?:{words})?|(?:{words})(?:of)?(?:{names})", stem):
                return side, part
        if re.fullmatch(words, stem):
            return None, part
    return None, None


def headings_for(
    cells: Sequence[str], layouts: Sequence[Layout], described: Sequence[Described] = ()
) -> list[Headings]:
    """The cells of one row, taken as the headings of each layout in turn."""
    names, stems = list(map(folded, cells)), [_split(cell)[0] for cell in cells]
    described = described or [Described()] * len(cells)

    def placed(wanted: Sequence[str]) -> dict[str, int]:
        places, claimed = {}, set(map(folded, wanted))
        for name in wanted:
            exact, loose = _spellings(name)
            found = [names.index(one) for one in exact if one in names]
            alike = [stems.index(one) for one in loose if one in stems]
            found = found or [place for place in alike if names[place] not in claimed]
            if not found and name in _UCDS:
                found = [
                    n for n, one in enumerate(described) if _UCDS[name].fullmatch(one.ucd.lower())
                ]
            if found:
                places[name] = found[0]
        return places

    every = []
    for layout in layouts:
        wanted = (*layout.required, *layout.optional)
        places, is_ecliptic = placed(wanted), _ECLIPTIC[0] in layout.required
        if (is_ecliptic or "dec" in wanted) and (
            pairs := position_places(cells, described, is_ecliptic)
        ):
            places = {
                name: place
                for name, place in places.items()
                if name not in _ECLIPTIC and place not in pairs.values()
            } | pairs
        if layout.keeps_all and "name" in wanted and "name" not in places and "ra" in places:
            ends = (n for n, cell in enumerate(cells) if _NAME_LIKE.search(cell.strip()))
            places |= dict(zip(["name"], ends, strict=False))
        every.append(Headings(cells, layout, places))
    return every


def fitting_headings(
    cells: Sequence[str],
    source: str,
    layouts: Sequence[Layout],
    described: Sequence[Described] = (),
) -> Headings:
    """For the first of `layouts` that columns with these names fit."""
    every = headings_for(cells, layouts, described)
    for headings in every:
        if not headings.missing:
            return headings.accepted(source, None, described)
    raise max(every, key=lambda one: len(one.places)).refusal(source, None, layouts)


def distinct_headings(cells: Sequence[str]) -> list[str]:
    """Headings by which columns can be kept: an empty or repeated one gets its column's number."""
    given = [cell.strip() for cell in (cells[0].lstrip("# ") or cells[0], *cells[1:])]
    found: dict[str, None] = {}
    for number, name in enumerate(given, 1):
        while not name or name in found:
            name = f"{name or 'column'}_{number}"
        found[name] = None
    return list(found)


def _motion_named(heading: str, ucd: str) -> tuple[str | None, tuple[str, ...]]:
    """The kind of motion that a heading names, and the words of its unit."""
    words = words_in(" ".join(_BRACKETED.findall(heading[:200])))
    rest = folded(_BRACKETED.sub("", heading[:200]))
    for role, (pattern, own_ucd) in MOTION_ROLES.items():
        if match := re.fullmatch(f"(?:{pattern})((?:[uμm]?as|arcsec|deg|kms)[a-z]*1?)?", rest):
            return role, (*filter(None, match.groups()), *words)
        if ucd.lower().removesuffix(";meta.main") == own_ucd:
            return role, words
    return None, ()


def _motion_places(
    cells: Sequence[str], described: Sequence[Described], taken: set[int]
) -> dict[str, int]:
    """Both proper motions or neither. With them, both a parallax and a velocity or neither."""
    places: dict[str, int] = {}
    for place, cell in enumerate(cells):
        role, _ = _motion_named(cell, described[place].ucd if described else "")
        if role and place not in taken:
            places.setdefault(role, place)
    roles = list(MOTION_ROLES)
    used = next((some for some in (roles, roles[:2]) if places.keys() >= set(some)), [])
    return {role: places[role] for role in used}


def _unit_role(place: int, places: dict[str, int], unread: list[int]) -> str:
    """Whose unit a column that is only called `unit` gives, to judge by its place."""
    owner = next((name for name, its in places.items() if its == place - 1), "")
    if own_unit(owner) not in (None, "deg") or owner in MOTION_ROLES:
        return f"unit of {owner}"
    return "doubtful unit" if place - 1 in unread else "shared unit" if unread else "unit"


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
