"""An astropy `SkyCoord` as plain columns: ICRS angles, and any motion, distance and time."""

from typing import Any

import numpy as np

from sps_common.arrays import Bools
from sps_common.astro.timescale import astropy_offline
from sps_common.files.text import refusing, warn

_SOLAR_SYSTEM_AU = 10_000
_FROM_THE_EARTH = (
    "gcrs", "cirs", "tete", "teme", "itrs", "altaz", "hadec", "precessedgeocentric",
    "geocentricmeanecliptic", "geocentrictrueecliptic",
)  # fmt: skip


def is_coordinate(column: Any) -> bool:
    return hasattr(type(column), "transform_to")


def plain_columns(given: Any, source: str) -> dict[str, Any]:
    """`ra` and `dec`, and any of `pmra`, `pmdec`, `parallax`, `rv`, `obstime` and `distance_km`.

    A star's position is that from the barycentre, and a solar-system body's that from the Earth's
    centre. A row is NaN if any part of it is masked.
    """
    from astropy import units as u
    from astropy.coordinates import GCRS, SkyCoord

    with refusing("positions on the sky", source), astropy_offline():
        given = SkyCoord(given)
        is_masked, time = _is_masked(given.data), given.obstime
        given = getattr(given, "unmasked", given)
        distance = given.spherical.distance
        is_near = np.zeros(given.shape, bool)
        if distance.unit.is_equivalent(u.au):
            is_near = (distance < _SOLAR_SYSTEM_AU * u.au) & ~is_masked
        icrs = SkyCoord(given.icrs.frame)
        place, columns = icrs.spherical, _motion(given, icrs)
        ra_deg, dec_deg = np.array(place.lon.deg), np.array(place.lat.deg)
        if is_near.any() and time is not None:
            seen = given.transform_to(GCRS(obstime=time), merge_attributes=False).spherical
            ra_deg[is_near], dec_deg[is_near] = seen.lon.deg[is_near], seen.lat.deg[is_near]
            columns = {"distance_km": seen.distance.to(u.km)}
        elif is_near.any():
            columns = {"distance_km": distance.to(u.km)}
    if is_near.any() and given.frame.name not in _FROM_THE_EARTH:
        about = f"{source}: a position in {given.frame.name} has a distance within the solar system"
        if time is None:
            warn(f"{about} and no obstime, so it is taken as seen from the Earth already")
        else:
            warn(f"{about}, so it is moved to the Earth as at its obstime, {time.ravel()[0]}")
    if time is not None:
        columns["obstime"] = np.broadcast_to(time, given.shape, subok=True)
    ra_deg[is_masked] = dec_deg[is_masked] = np.nan
    return {"ra": ra_deg * u.deg, "dec": dec_deg * u.deg} | columns


def _is_masked(data: Any) -> Bools:
    parts = (getattr(data, name) for name in data.components)
    masks = [np.broadcast_to(getattr(one, "mask", False), data.shape) for one in parts]
    return np.asarray(np.any(masks, axis=0))


def _motion(given: Any, icrs: Any) -> dict[str, Any]:
    from astropy import units as u
    from astropy.coordinates import RadialDifferential

    if isinstance(given.data.differentials.get("s"), RadialDifferential | None):
        return {}
    icrs.representation_type, icrs.differential_type = "spherical", "sphericalcoslat"
    columns = {"pmra": icrs.pm_ra_cosdec.to("mas/yr"), "pmdec": icrs.pm_dec.to("mas/yr")}
    if icrs.distance.unit.is_equivalent(u.pc) and icrs.radial_velocity.unit.is_equivalent("km/s"):
        columns["parallax"] = icrs.distance.to(u.mas, u.parallax())
        columns["rv"] = icrs.radial_velocity.to("km/s")
    return columns
