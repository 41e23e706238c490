"""A made-up comet, near enough for parallax to matter, in each form of ephemeris."""

import numpy as np
from astropy import units
from astropy.coordinates import SkyCoord
from astropy.time import Time

START = Time("2025-08-14")
DISTANCE_AU = 0.01


def seen_at(times):
    """From the Earth's centre. It moves 0.5° a day, some 100° from the Sun."""
    moved = 0.5 * (times - START).to_value("day") * units.deg
    place = SkyCoord(243, -35, unit="deg").directional_offset_by(70 * units.deg, moved)
    return SkyCoord(place.ra, place.dec, DISTANCE_AU * units.au)


def _samples(step_days=0.5):
    times = START + np.arange(0, 13, step_days) * units.day
    return zip(times, seen_at(times), strict=True)


def plain_table(distance=True):
    rows = (
        f"{time.isot},{at.ra.deg},{at.dec.deg}" + f",{DISTANCE_AU}" * distance
        for time, at in _samples()
    )
    return "\n".join(["time,ra,dec" + ",distance_au" * distance, *rows, ""])


def horizons(style="columns", clock="UT", centre="Earth (399)", site="GEOCENTRIC"):
    """An observer table with quantities 1, 9 and 20: in `columns`, in `degrees`, or as `csv`."""
    others = "    T-mag             delta      deldot"
    heading = {
        "columns": f" Date__({clock})__HR:MN     R.A._____(ICRF)_____DEC{others}",
        "degrees": f" Date__({clock})__HR:MN     R.A.___(ICRF)___DEC{others}",
        "csv": f"Date_________JD{clock}, , , R.A._(ICRF), DEC_(ICRF), T-mag, delta, deldot,",
    }[style]
    rows = []
    for time, _ in _samples():
        at = seen_at(Time(time.isot, scale="tt" if clock == "TT" else "utc"))
        ra = at.ra.to_string("hourangle", sep=" ", precision=2, pad=True)
        dec = at.dec.to_string(sep=" ", precision=1, pad=True, alwayssign=True)
        date, rest = time.strftime("%Y-%b-%d %H:%M"), f"     n.a.  {DISTANCE_AU:.14f} -12.3456789"
        degrees = f"{at.ra.deg:.5f}, {at.dec.deg:.5f}"
        rows.append(
            {
                "columns": f" {date} *m  {ra} {dec}{rest}",
                "degrees": f" {date}     {at.ra.deg:9.5f} {at.dec.deg:9.5f}{rest}",
                "csv": f"{time.jd:.9f},*, , {degrees}, n.a., {DISTANCE_AU}, -1.0,",
            }[style]
        )
    about = [
        "Target body name: Made-up (C/2025 Z9)             {source: none}",
        f"Center body name: {centre}                     {{source: DE441}}",
        f"Center-site name: {site}",
    ]
    return "\n".join([*about, "*" * 79, heading, "*" * 79, "$$SOE", *rows, "$$EOE", ""])
