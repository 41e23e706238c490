"""Exposures written as the mission's archive lists them, from the published definitions.

The outlines are worked out with scipy and astropy, and none of the code that reads them.
"""

import numpy as np
from astropy.coordinates import BarycentricMeanEcliptic, SkyCoord
from scipy.spatial.transform import Rotation

from sps_common.astro.timescale import to_astropy

# Centre u and w, and turn, of each band in degrees, fitted to public SPHEREx images (IRSA).
BANDS = (
    (3.823, -0.007, -0.3),
    (-0.037, 0.0, -0.8),
    (-3.902, 0.120, -1.4),
    (3.831, 0.013, -0.4),
    (-0.034, 0.017, -1.1),
    (-3.902, 0.139, -1.5),
)
HEADER = "s_ra,s_dec,energy_bandpassname,obs_id,s_region,target_name,t_min,t_max"
_CENTRE_AND_CORNERS = 1.742 * np.array([(0, 0), (1, -1), (-1, -1), (-1, 1), (1, 1), (1, -1)])


def outlines_deg(listed, band):
    """RA and Dec (n, 6, 2) of a detector's centre, its four corners, and the first again."""
    u0, w0, turn = BANDS[band - 1]
    (p, q), cos, sin = _CENTRE_AND_CORNERS.T, np.cos(np.radians(turn)), np.sin(np.radians(turn))
    u, w = np.radians([u0 + p * cos - q * sin, w0 + p * sin + q * cos])
    local = np.stack([np.cos(w) * np.sin(u), np.sin(w), np.cos(w) * np.cos(u)])
    angles = np.stack([listed.lon_deg + 90, 90 - listed.lat_deg, listed.pa_deg], axis=1)
    x, y, z = np.moveaxis(
        Rotation.from_euler("ZXZ", angles, degrees=True).as_matrix() @ local, 1, 0
    )
    frame = BarycentricMeanEcliptic()
    sky = SkyCoord(np.arctan2(y, x), np.arcsin(z.clip(-1, 1)), unit="rad", frame=frame).icrs
    return np.stack([sky.ra.deg, sky.dec.deg], axis=-1)


def names_of(listed):
    """The mission's names. It has none for our extra groups, and its own for our deep tiles."""
    rows = zip(listed.target.tolist(), listed.survey.tolist(), strict=True)
    return [
        "" if survey and number >= 142_664
        else f"SPS_{number:06d}_S{('12', '34', '56')[(survey - 1) // 2]}" if survey
        else f"SPS_{number if 142_664 <= number < 163_058 else 170_000 + number % 1000}_S12"
        for number, survey in rows
    ]  # fmt: skip


def archive_lines(listed, bands=range(1, 7), named=True):
    """A line for each of these detectors of each exposure, band after band."""
    mjd, ids = to_astropy(listed.start_s).mjd.tolist(), listed.obs_id.tolist()
    names = names_of(listed) if named else [""] * len(listed)
    polygon = "POLYGON ICRS" + " %.6f" * 10
    for band in bands:
        points = outlines_deg(listed, band).reshape(len(listed), -1).tolist()
        for (ra, dec, *corners), obs_id, name, start in zip(points, ids, names, mjd, strict=True):
            yield (
                f"{ra:.9f},{dec:.9f},SPHEREx-D{band},{obs_id},{polygon % tuple(corners)},{name},"
                f"{start:.6f},{start + 0.001332:.6f}\n"
            )


def write_archive(path, listed, missing=0.0, seed=0, **options):
    """Write the table without a share of its rows, and return how many it has."""
    random, rows = np.random.default_rng(seed), 0
    with path.open("w") as file:
        file.write(HEADER + "\n")
        for line in archive_lines(listed, **options):
            if random.random() >= missing:
                file.write(line)
                rows += 1
    return rows
