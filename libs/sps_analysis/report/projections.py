"""Equal-area views of the sky in ecliptic coordinates, with east to the left."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Ellipse
from numpy.typing import ArrayLike

from sps_analysis.report.drawing import GREY, MUTED
from sps_common.arrays import Floats
from sps_common.astro.attitude import axes_from_quats, boresights_of, quats_from_angles

_THETA = np.linspace(-np.pi / 2, np.pi / 2, 2001)
_LAT_OF_THETA = np.arcsin(np.clip((2 * _THETA + np.sin(2 * _THETA)) / np.pi, -1, 1))


def directions(lon_deg: ArrayLike, lat_deg: ArrayLike) -> Floats:
    return boresights_of(quats_from_angles(lon_deg, lat_deg, 0))


def lon_lat_deg(vectors: Floats) -> tuple[Floats, Floats]:
    x, y, z = np.moveaxis(vectors, -1, 0)
    return np.degrees(np.arctan2(y, x)) % 360, np.degrees(np.arctan2(z, np.hypot(x, y)))


def broken_at_seam(lon_deg: Floats, lat_deg: Floats) -> tuple[Floats, Floats]:
    """A path with a gap wherever it leaves one side of a map for the other."""
    jumps = np.flatnonzero(np.abs(np.diff(lon_deg)) > 180) + 1
    return np.insert(lon_deg, jumps, np.nan), np.insert(lat_deg, jumps, np.nan)


def mollweide(lon_deg: ArrayLike, lat_deg: ArrayLike) -> tuple[Floats, Floats]:
    """x from 2 at longitude 0 to −2 at 360, and y from −1 to 1."""
    lon, theta = np.broadcast_arrays(lon_deg, np.interp(np.radians(lat_deg), _LAT_OF_THETA, _THETA))
    return (180 - lon) / 90 * np.cos(theta), np.sin(theta)


def mollweide_directions(rows: int) -> Floats:
    """What each pixel (rows, 2 × rows, 3) of a picture shows, from the bottom up.

    Beyond the outline it is the nearest point inside, so that clipping leaves a clean edge.
    """
    theta = np.arcsin((np.arange(rows)[:, None] + 0.5) * 2 / rows - 1)
    x = (np.arange(2 * rows) + 0.5) * 2 / rows - 2
    lon = np.pi - np.pi / 2 * np.clip(x / np.cos(theta), -2, 2)
    lat = np.interp(theta, _THETA, _LAT_OF_THETA)
    parts = np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)
    return np.stack(np.broadcast_arrays(*parts), axis=-1)


def frame_mollweide(axes: Axes, colour: str = GREY) -> Ellipse:
    """Draw the grid and its labels, and return the outline."""
    axes.set(xlim=(-2.02, 2.02), ylim=(-1.01, 1.01), aspect="equal")
    axes.set_axis_off()
    style: dict[str, Any] = {"color": MUTED, "fontsize": 8, "va": "center"}
    for lat_deg in range(-60, 61, 30):
        x, y = mollweide([0, 360], lat_deg)
        axes.plot(x, y, color=colour, linewidth=0.4)
        label = f"{lat_deg:+}°".replace("-", "−") if lat_deg else "0°"
        place = x[1] - 0.04, y[1] * (1 + abs(lat_deg) / 800)
        axes.annotate(label, place, ha="right", annotation_clip=False, **style)
    for lon_deg in range(60, 360, 60):
        axes.plot(*mollweide(lon_deg, np.linspace(-90, 90, 91)), color=colour, linewidth=0.4)
        box = {"facecolor": "white", "alpha": 0.8, "linewidth": 0, "pad": 1}
        axes.annotate(f"{lon_deg}°", ((180 - lon_deg) / 90, 0), ha="center", bbox=box, **style)
    outline = Ellipse((0, 0), 4, 2, fill=False, edgecolor=MUTED, linewidth=0.7, zorder=3)
    axes.add_patch(outline)
    return outline


@dataclass(frozen=True)
class Patch:
    """Lambert's azimuthal view of the sky within `radius_deg` of a place, north up."""

    lon_deg: float
    lat_deg: float
    radius_deg: float

    @property
    def _axes(self) -> Floats:
        return axes_from_quats(quats_from_angles(self.lon_deg, self.lat_deg, 0))

    def project(self, vectors: Floats) -> tuple[Floats, Floats]:
        """Degrees east and north of the centre; NaN far outside the view."""
        east, north, ahead = np.moveaxis(vectors @ self._axes, -1, 0)
        near = ahead > np.cos(np.radians(min(2 * self.radius_deg, 179)))
        scale = np.degrees(np.sqrt(2 / np.where(near, 1 + ahead, np.nan)))
        return east * scale, north * scale

    def directions(self, size: int) -> Floats:
        """What each pixel (size, size, 3) of a picture shows, from the bottom and the west."""
        offsets = np.radians(self.radius_deg) * ((np.arange(size) + 0.5) * 2 / size - 1)
        east, north = np.meshgrid(offsets, offsets)
        squared = np.minimum(east**2 + north**2, 4)
        scale = np.sqrt(1 - squared / 4)
        local = np.stack([east * scale, north * scale, 1 - squared / 2], axis=-1)
        return np.asarray(local @ self._axes.T)

    def frame(self, axes: Axes, colour: str = GREY) -> None:
        """Set the limits, and draw parallels every 5° and meridians every 45°."""
        reach = self.radius_deg
        axes.set(xlim=(reach, -reach), ylim=(-reach, reach), aspect="equal")
        axes.spines[:].set_visible(True)
        gap = np.full((1, 3), np.nan)
        lats_deg = [lat for lat in range(-85, 86, 5) if abs(lat - self.lat_deg) < 1.5 * reach]
        lines = [directions(np.linspace(0, 360, 121), lat_deg) for lat_deg in lats_deg]
        lines += [directions(lon_deg, np.linspace(-90, 90, 91)) for lon_deg in range(0, 360, 45)]
        grid = np.concatenate([part for line in lines for part in (line, gap)])
        axes.plot(*self.project(grid), color=colour, linewidth=0.4)
