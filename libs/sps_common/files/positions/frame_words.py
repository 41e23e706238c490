"""The words in which files state a frame, an equinox or an epoch."""

import math
import re
from collections.abc import Iterable
from contextlib import suppress
from typing import NamedTuple

import erfa
import numpy as np

from sps_common.errors import InputError
from sps_common.files.tables import folded
from sps_common.files.text import quoted

ECLIPTIC = "barycentricmeanecliptic"
# Marks a pair of columns such as `lon` and `lat`, whose headings name no frame.
ANY_FRAME = "longitude"
# Frames that turn with time or have an observer's aberration in them.
DATED = (
    "gcrs", "cirs", "tete", "precessedgeocentric", "geocentricmeanecliptic",
    "geocentrictrueecliptic",
)  # fmt: skip
EQUATORIAL = ("icrs", "fk5", "fk4", "fk4noeterms", *DATED[:4])
# Astropy's name for each frame, by the names that people, FITS and VOTable give it.
_SYSTEMS = {
    word: system
    for system, words in {
        "icrs": "icrf icrf2 icrf3",
        "fk5": "eqfk5 eme2000",
        "fk4": "eqfk4",
        "fk4noeterms": "fk4noe",
        "galactic": "gal galacticii",
        "supergalactic": "sgal",
        ECLIPTIC: "ecliptic ecl eclfk5 eclfk4 eclipj2000 eclipb1950 meanecliptic",
        "barycentrictrueecliptic": "trueecliptic",
        "tete": "apparent app gappt geoapp",
        **dict.fromkeys(set(DATED) - {"tete"}, ""),
    }.items()
    for word in (system, *words.split())
}
_IMPLIED_EQUINOX = {"eclfk4": "B1950", "eclipb1950": "B1950", "eme2000": "J2000"}
_IDLE = ("equatorial", "eq", "astrometric", "mean", "equinox", "celestial", ANY_FRAME)
_YEAR = r"[JB]?[12]\d{3}(?:[.,]\d*)?"
_LABELLED = re.compile(r"(eq|ep)(?:uinox|och)?=(.+)", re.IGNORECASE)
_LABELLED_IN_TEXT = re.compile(
    rf"\b(eq|ep)(?:uinox|och)?\b\.?(?: and (e)(?:quinox|poch))?(?: of)?[ =:]*({_YEAR})\b", re.I
)
_YEAR_IN_TEXT = re.compile(
    r"\b(?=[JB]\d)(" + _YEAR + r")\b|[(,] ?((?:19[05]|200)0(?:\.0)?) ?[),]|\b(19[05]0(?:\.0)?)$"
)
_SYSTEM_IN_TEXT = re.compile(
    r"\b(?:ICR[SF]|FK[45]|\w+centric(?:mean|true)ecliptic|apparent)\b", re.I
)


class Said(NamedTuple):
    """What is stated of a position: astropy's name for its frame, its equinox and its epoch."""

    system: str = ""
    equinox: str = ""
    epoch: str = ""


def said_by(word: str) -> Said | None:
    """What one word states, or None if it is not about a frame.

    >>> said_by("eq_FK4").system, said_by("B1950.0").equinox, said_by("Ep=2016").epoch
    ('fk4', 'B1950.0', '2016')
    """
    if labelled := _LABELLED.fullmatch(word):
        return Said(**{"equinox" if labelled[1].lower() == "eq" else "epoch": labelled[2].upper()})
    if re.fullmatch(_YEAR, word, re.IGNORECASE):
        return Said(equinox=word.upper())
    if (plain := folded(word)) in _SYSTEMS:
        return Said(_SYSTEMS[plain], _IMPLIED_EQUINOX.get(plain, ""))
    return Said() if plain in _IDLE else None


def said_in(words: Iterable[str]) -> Said:
    """All that some words state of a frame. Other words, such as units, are passed over."""
    found = Said()
    for one in filter(None, map(said_by, words)):
        found = together(found, one)
    return found


def together(first: Said, second: Said) -> Said:
    """Two statements about one position, or an `InputError` if they disagree."""
    systems = {first.system, second.system} - {""}
    equinox = first.equinox or second.equinox
    if systems == {"icrs", "fk5"} and not equinox.startswith(("B", "1", "J1")):
        systems = {"icrs"}
    elif len(systems) == 2 and ECLIPTIC in systems and all("ecliptic" in one for one in systems):
        systems -= {ECLIPTIC}
    elif len(systems) == 2 and len(others := systems.difference(EQUATORIAL)) == 1:
        # Ecliptic and galactic angles are defined from an equatorial frame, which may be named.
        equinox, systems = equinox or "B1950" * ("fk4" in systems), others
    for both in (sorted(systems), [first.equinox, second.equinox]):
        if len(both) == 2 and all(both) and not is_same_year(*both):
            said = " and in ".join(map(quoted, both))
            raise InputError(f"the position is stated to be in {said}; keep to one")
    return Said("".join(systems), equinox, first.epoch or second.epoch)


def is_same_year(first: str, second: str) -> bool:
    return abs(julian_year(first) - julian_year(second)) < 0.01


def frame_words_in(description: str) -> tuple[str, ...]:
    """What a column's description says of its frame.

    >>> frame_words_in("Right ascension (ICRS) at Ep=2016.0")
    ('ep=2016.0', 'ICRS')
    """
    words, text = [], description[:500]
    for label, both, year in _LABELLED_IN_TEXT.findall(text):
        words += [f"{one}={year}" for one in (("eq", "ep") if both else (label.lower(),))]
    text = _LABELLED_IN_TEXT.sub("", text)
    # Of two frames, as in "J2000, precessed from B1950", the first is the column's own.
    system, year = _SYSTEM_IN_TEXT.search(text), _YEAR_IN_TEXT.search(text)
    words += [system[0]] if system else []
    if year and not any(one.startswith("eq=") for one in words):
        is_epoch = system and folded(system[0]).startswith("icr")
        words.append("ep=" * bool(is_epoch) + "".join(year.groups("")))
    return tuple(words)


def julian_year(text: str) -> float:
    """The Julian year of a year, an MJD, a JD or an ISO date; NaN for anything else.

    >>> julian_year("J2015.5"), julian_year("51544.5"), round(julian_year("B1950"), 4)
    (2015.5, 2000.0, 1949.9998)
    """
    text = text.strip().upper()
    with suppress(ValueError):
        number = float(text.lstrip("JBMD ").replace(",", "."))
        if 1500 <= number <= 2500:
            return float(erfa.epj(*erfa.epb2jd(number))) if text[0] == "B" else number
        mjd = number - erfa.DJM0 if number > 2e6 else number
        return float(erfa.epj(erfa.DJM0, mjd)) if 15_000 < mjd < 90_000 else math.nan
    if re.fullmatch(r"[12]\d{3}-\d\d-\d\d(?:[T ][\d:.]+)?Z?", text):
        with suppress(ValueError):
            since = np.datetime64(text.removesuffix("Z"), "s") - np.datetime64("2000-01-01T12:00")
            return 2000 + float(since / np.timedelta64(1, "D")) / 365.25
    return math.nan
