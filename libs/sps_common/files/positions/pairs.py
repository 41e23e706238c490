"""Which of a table's columns hold positions, and which pair of them is read.

The pair that is read takes the names `ra` and `dec`, whatever its frame. Others are `ra 2` and
`dec 2` and so on, and only check it. An angle in three columns adds `ra minutes` and `ra seconds`.
"""

import re
import unicodedata
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

from sps_common.files.formats.described import Described
from sps_common.files.positions.frame_words import ANY_FRAME, said_by
from sps_common.files.tables import words_in

OTHER_PAIRS = (" 2", " 3", " 4")
ROLE = re.compile(r"(?:ra|dec)(?: \d)?(?: minutes| seconds| sign)?")
# The columns that move a star: their folded headings without a unit, and their UCD.
_PM = "(?:sy|st|gaia)?(?:pm|mu|μ|propermotion)"
MOTION_ROLES = {
    "pmra": (f"{_PM}(?:ra|alpha|\u03b1)(?:cos(?:dec?|d|δ)|star)?", "pos.pm;pos.eq.ra"),
    "pmdec": (f"{_PM}(?:dec?|delta|δ)", "pos.pm;pos.eq.dec"),
    "parallax": ("parallax|(?:sy)?plx(?:value)?", "pos.parallax.trig"),
    "radial velocity": ("radialvelocity|rv|rvzradvel|stradv", "spect.dopplerveloc.opt"),
}
# For each family of frames, the names of its two angles. Longer names come first.
_AXES = {
    "equatorial": (r"right[- _]?ascension|r\.a\.?|ra|\u03b1", r"declination|decl\.?|dec\.?|de|δ"),
    "ecliptic": (
        r"(?:ecliptic|ecl|e)[ _.]?lon(?:gitude|g)?",
        r"(?:ecliptic|ecl|e)[ _.]?lat(?:itude)?",
    ),
    "galactic": (
        r"(?:galactic|gal|g)[ _.]?(?:lon(?:gitude|g)?|l)|lii",
        r"(?:galactic|gal|g)[ _.]?(?:lat(?:itude)?|b)|bii",
    ),
    "supergalactic": (r"sgl(?:on)?", r"sgb|sglat"),
    ANY_FRAME: (r"lon(?:gitude|g)?", r"lat(?:itude)?"),
    "greek": ("alpha", "delta"),
    "letters": ("l", "b"),
}
_FAMILIES = {"greek": "equatorial", "letters": "galactic"}
_UCDS = {
    "pos.eq.ra": ("equatorial", 0), "pos.eq.dec": ("equatorial", 1),
    "pos.ecliptic.lon": ("ecliptic", 0), "pos.ecliptic.lat": ("ecliptic", 1),
    "pos.galactic.lon": ("galactic", 0), "pos.galactic.lat": ("galactic", 1),
    "pos.supergalactic.lon": ("supergalactic", 0), "pos.supergalactic.lat": ("supergalactic", 1),
}  # fmt: skip
_UNITS = r"degrees?|degs?|radians?|rad|hourangle|hours?|hrs?|hms|dms|mas"
_PLAIN = r"object|obj|target|targ|source|src|coords?|mean|string|str|sexagesimal|sex|decimal"
_PARTS = {
    "minutes": r"arcmin|minutes?|min|m", "seconds": r"arcsec|seconds?|sec|s", "sign": r"sign|sgn|-",
}  # fmt: skip
_FRAMES = r"[jb]?(?:1[89]|20)\d\d(?:\.\d+)?|icrs|fk[45]"
# What may be joined to an angle's name with no space, as in `RAJ2000` and `DEdeg`.
_JOINED = re.compile(f"{_UNITS}|{_PLAIN}|{_FRAMES}|{'|'.join(_PARTS.values())}|win|[hdj]")
_NO_POSITION = re.compile(
    r"[edfqnou]|err\w*|\d*sig\w*|unc\w*|pm|mu|off\w*|rate|corr|cov|max|units?|flag|ep|epoch|dot"
    r"|diff|delta|i?var|std|rms|cos\w*|resid\w*|sun|moon"
)
_BRACKETED = re.compile(r"[(\[]([^][()]*)[])]")


class Angle(NamedTuple):
    """A heading that names one angle of a position, or a `part` of one such as its minutes.

    `words` are its unit and frame, and `label` is whatever else sets it apart from another pair.
    """

    family: str
    axis: int
    words: tuple[str, ...] = ()
    label: tuple[str, ...] = ()
    part: str = ""

    @property
    def is_usual(self) -> bool:
        """Whether the heading leaves no doubt that this is the row's own position."""
        return all(re.fullmatch(f"{_PLAIN}|s|win|sky|world|_", one) for one in self.label)

    @property
    def stated(self) -> tuple[str, ...]:
        return _FAMILIES.get(self.family, self.family), *self.words


@lru_cache(maxsize=4096)
def angle_named(heading: str, ucd: str = "") -> Angle | None:
    """The angle that a heading names, or else its UCD.

    >>> angle_named("_RAJ2000")[:4], angle_named("radius")
    (('equatorial', 0, ('J2000',), ('_',)), None)
    """
    heading = unicodedata.normalize("NFKC", heading[:200]).strip("# ")
    bracketed = words_in(" ".join(_BRACKETED.findall(heading)))
    rest = _BRACKETED.sub(" ", heading).strip().lower()
    if saved := re.fullmatch(r"(.+)\.(ra|dec)", heading):  # a `SkyCoord`'s name says nothing of it
        return Angle("equatorial", int(saved[2] == "dec"), label=(saved[1],))
    atoms = [one for one in ucd.lower().split(";") if one not in ("meta.main", "")]
    by_ucd = _UCDS.get(atoms[0]) if len(atoms) == 1 else None
    for family, axis, pattern in _patterns():
        if (match := pattern.fullmatch(rest)) and (
            found := _angle(family, axis, *match.groups(""))
        ):
            if by_ucd and family == ANY_FRAME:
                found = found._replace(family=by_ucd[0])
            return found._replace(words=found.words + bracketed)
    return Angle(*by_ucd, bracketed) if by_ucd else None


@lru_cache(maxsize=1)
def _patterns() -> list[tuple[str, int, re.Pattern[str]]]:
    before = f"(.*[- _.]|{_PLAIN})?"
    return [
        (family, axis, re.compile(f"{before}(?:{names})((?:{_JOINED.pattern}){{0,3}})([- _./].*)?"))
        for family, both in _AXES.items()
        for axis, names in enumerate(both)
    ]


def _angle(family: str, axis: int, before: str, joined: str, after: str) -> Angle | None:
    leading = re.findall(r"[^- _.]+", before)
    trailing = _JOINED.findall(joined) + re.findall(r"[jb]?\d{4}\.\d+|[^- _./]+", after)
    words, label, part = [], ["_"] * (before == "_"), ""
    for index, word in enumerate(leading + trailing):
        follows = index >= len(leading)
        if follows and (parts := [one for one in _PARTS if re.fullmatch(_PARTS[one], word)]):
            part = parts[0]
        elif re.fullmatch(_UNITS, word) or (follows and word in ("h", "d")):
            words.append("deg" if word == "d" else word)
        elif word != "mean" and (said_by(word) is not None or word == "j"):
            words.append("J2000" if word == "j" else word.upper())
        elif _NO_POSITION.fullmatch(word):
            return None
        else:
            label.append(word)
    if part and "deg" in words:  # as Tycho's mean position, RAmdeg
        label, part = [*label, "mean"], ""
    if family == "letters" and (joined or part or label):
        return None
    if part and (unit := next((one for one in trailing if one.startswith("arc")), None)):
        words.append(unit)
    return Angle(family, axis, tuple(words), tuple(label), part)


def position_places(
    cells: Sequence[str], described: Sequence[Described], prefers_ecliptic: bool
) -> dict[str, int]:
    """The places of the columns that hold positions, by role; none unless a pair is whole."""
    found = {
        place: angle
        for place, (cell, about) in enumerate(zip(cells, described, strict=True))
        if (angle := angle_named(cell, about.ucd))
    }
    whole = {place: one for place, one in found.items() if not one.part}
    # With no other column for its axis, `dec_arcmin` is a whole angle in that unit.
    whole |= {
        place: one
        for place, one in found.items()
        if {"arcmin", "arcsec"} & {*one.words}
        and not any(other[:2] == one[:2] for other in whole.values())
    }
    has_epoch = any("epoch" in cell.lower() for cell in cells)

    def rank(pair: tuple[int, int]) -> tuple[object, ...]:
        angle, about = whole[pair[0]], described[pair[0]]
        frames = [one for one in map(said_by, (*angle.words, *about.frame_words)) if one]
        systems, equinoxes = {one.system for one in frames}, {one.equinox for one in frames}
        order = ["equatorial", "greek", "galactic", "ecliptic", "letters"]
        order = [ANY_FRAME, "ecliptic", *order] if prefers_ecliptic else order
        return (
            not angle.is_usual,
            order.index(angle.family) if angle.family in order else len(order),
            bool(systems - {"", "icrs", "fk5"})
            or any(one and "2000" not in one for one in equinoxes),
            "meta.main" not in about.ucd,
            angle.label,
            any(map(said_by, angle.words)),
            # A column of epochs goes with `RA_ICRS`. Without one, `RAJ2000` is the surer guess.
            ("icrs" in systems) != has_epoch,
            bool({"h", "hms"} & {one.lower() for one in angle.words}),
            pair,
        )

    pairs = sorted(_pairs(whole), key=rank)
    # Beside another pair, these are more often a phase angle and a range, magnitudes, or a site.
    pairs[1:] = [one for one in pairs[1:] if _is_sure(whole[one[0]], [cells[n] for n in one])]
    places = {}
    for tag, pair in zip(("", *OTHER_PAIRS), pairs, strict=False):
        for name, place in zip(("ra", "dec"), pair, strict=True):
            places[name + tag] = place
            for other, one in found.items():
                if other not in whole and _head_of(other, one, whole, cells) == place:
                    places[f"{name}{tag} {one.part}"] = other
            if name == "dec" and place and cells[place - 1].strip().lower() == "sign":
                places[f"dec{tag} sign"] = place - 1
    return places


def _is_sure(angle: Angle, headings: list[str]) -> bool:
    if angle.family == "letters":
        return all(one.islower() for one in headings)
    if angle.family == ANY_FRAME:
        return headings[0] == "lon_deg" or any(map(said_by, angle.words))
    return angle.family != "greek" or any(map(said_by, angle.words))


def _pairs(whole: dict[int, Angle]) -> list[tuple[int, int]]:
    """Each longitude with the latitude that is most like it, and then the nearest."""

    def likeness(pair: tuple[int, int]) -> tuple[bool, bool, int]:
        first, second = (whole[place].words for place in pair)
        frames = [set(filter(said_by, words)) for words in (first, second)]
        return frames[0] != frames[1], first != second, abs(pair[1] - pair[0] - 1)

    latitudes: dict[object, list[int]] = {}
    for place, one in whole.items():
        latitudes.setdefault((one.family, one.label, one.axis), []).append(place)
    every = [
        (place, other)
        for place, one in whole.items()
        for other in latitudes.get((one.family, one.label, 1), [])[:20]
        if one.axis == 0
    ]
    pairs: dict[int, int] = {}
    for first, second in sorted(every, key=likeness):
        if first not in pairs and second not in pairs.values():
            pairs[first] = second
    # In `ra_deg,ra_hms,dec` both are RAs of the one Dec.
    return list((dict(sorted(every, key=likeness, reverse=True)) | pairs).items())


def _head_of(place: int, part: Angle, whole: dict[int, Angle], cells: Sequence[str]) -> int | None:
    """The column of hours or degrees to which a column of minutes, seconds or signs belongs."""
    if "min" in cells[place] and cells[place].replace("min", "max") in cells:
        return None
    heads = [
        other for other, one in whole.items() if (one[:2], one.label) == (part[:2], part.label)
    ]
    beside = place + {"minutes": -1, "seconds": -2, "sign": 1}[part.part]
    return min(heads, key=lambda other: abs(other - beside), default=None)
