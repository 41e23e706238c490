"""The sky's pictures: coverage by survey, the deep fields, and the zone."""

import gc
import io
import threading
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from contourpy import contour_generator
from matplotlib import colormaps
from numpy.typing import NDArray
from PIL import Image, ImageColor

from sps_analysis.assess.footprints import hit_counts
from sps_analysis.report import drawing, zone_map
from sps_analysis.report.page import Picture
from sps_analysis.report.projections import (
    Patch,
    directions,
    lon_lat_deg,
    mollweide,
    mollweide_directions,
)
from sps_analysis.when.history import is_taken
from sps_common.arrays import Bools, Floats, Ints
from sps_common.astro.attitude import Z, axes_from_quats, boresights_of
from sps_common.files.observations import FLOWN_ORIGIN, Observations
from sps_common.model.config import Config
from sps_common.model.jobs import Sky
from sps_common.model.programs import Program
from sps_common.model.surveys import Survey
from sps_common.model.targets import TargetList, target_list

# Blue and orange stay apart for every common colour blindness, and so do dark and light.
STATES = {
    "Not yet": drawing.FAINT,
    "Flown in part": "#9ecae1",
    "Flown": drawing.BLUE,
    "Planned in part": "#f8dfa6",
    "Planned": drawing.ORANGE,
}
SCALE = 200  # of the map's SVG, whose x runs from −2 to 2 times this
_SKY_ROWS, _ZONE_ROWS, _DEEP_SIZE, _DEEP_SHADES = 300, 150, 110, 48
_FIELD_REACH_DEG, _MOST_REACH_DEG = 6.5, 30.0
_DRAWING = threading.Lock()  # matplotlib's style is the whole process's


class SurveyMap(NamedTuple):
    """One survey's targets: how many there are, are flown and are only planned, and their map."""

    targets: int
    flown: int
    planned: int
    picture: Picture


class DeepMaps(NamedTuple):
    """A deep field's maps, of what is flown and then of all. Their scale ends at `most`."""

    title: str
    across_deg: float
    most: float
    pictures: tuple[Picture, Picture]


class Zone(NamedTuple):
    """The allowable zone at one instant, as an SVG path on the map and as the reports' picture."""

    outline: str
    picture: Picture


def _png(shades: NDArray[np.integer], colours: list[tuple[int, ...]]) -> bytes:
    """A picture of indices into `colours`, whose first row is its lowest."""
    picture, data = Image.fromarray(shades[::-1].astype(np.uint8)), io.BytesIO()
    picture.putpalette([part for colour in colours for part in colour[:3]])
    picture.save(data, "png")
    return data.getvalue()


@lru_cache(maxsize=4)
def _nearest_groups(targets: TargetList, survey: int) -> NDArray[np.int32]:
    """For each pixel of the map, the survey's group whose middle is nearest."""
    groups = np.flatnonzero(targets.group_survey == survey).astype(np.int32)
    middles = (targets.group_first[groups] + targets.group_first[groups + 1]) // 2
    boresights = boresights_of(targets.all_sky_quats[middles]).astype(np.float32)
    lat_rad, found = np.arcsin(boresights[:, 2].clip(-1, 1)), []
    for row in mollweide_directions(_SKY_ROWS).astype(np.float32):
        away_rad = np.abs(lat_rad - np.arcsin(row[0, 2]))
        near = np.flatnonzero(away_rad <= away_rad.min() + 0.1)
        found.append(groups[near[(row @ boresights[near].T).argmax(axis=1)]])
    return np.array(found)


def survey_map(listed: Observations, survey: int, config: Config) -> SurveyMap:
    """Each point has the colour of the group of targets that is nearest to it."""
    targets, own = target_list(config), listed[listed.survey == survey]
    indices = np.arange(targets.all_sky_size)[targets.survey_targets(survey)]

    def by_group(chosen: Bools) -> Ints:
        return np.bincount(
            targets.target_group[indices[chosen]], minlength=len(targets.group_survey)
        )

    flown = by_group(is_taken(survey << 32 | indices, own[own.origin == FLOWN_ORIGIN], config))
    taken = by_group(is_taken(survey << 32 | indices, own, config))
    is_whole = taken == np.diff(targets.group_first)
    states = np.where(taken > 0, 1 + is_whole + 2 * (taken > flown), 0)
    shades = (
        states[_nearest_groups(targets, Survey(survey).listed)]
        if len(indices)
        else states[:1, None]
    )
    data = _png(shades, [ImageColor.getrgb(one) for one in STATES.values()])
    picture = Picture(data, f"A map of what is flown and planned of Survey {survey}", "")
    return SurveyMap(len(indices), int(flown.sum()), int((taken - flown).sum()), picture)


def deep_colours() -> list[tuple[int, ...]]:
    """The scale of the deep fields' maps, which is that of the reports."""
    shades = colormaps["magma"](np.linspace(0, 1, _DEEP_SHADES), bytes=True)
    return [tuple(one[:3]) for one in shades.tolist()]


def deep_maps(listed: Observations, field: Program, config: Config) -> DeepMaps:
    """How often each point has been seen in a channel, on average, by the field's exposures."""
    assert field.tile
    kind = listed.programs.index(field.name) if field.name in listed.programs else -1
    own = listed[listed.good & (listed.kind == kind)]
    axes, is_flown = axes_from_quats(own.quats), own.origin == FLOWN_ORIGIN
    centre = axes[..., Z].sum(axis=0) if len(own) else directions(*field.tile[:2])
    lon_deg, lat_deg = map(float, lon_lat_deg(centre))
    offsets_deg = np.abs(Patch(lon_deg, lat_deg, 90).project(axes[..., Z]))
    reach_deg = min(np.nanmax(offsets_deg, initial=0) + _FIELD_REACH_DEG, _MOST_REACH_DEG)
    points = Patch(lon_deg, lat_deg, reach_deg).directions(_DEEP_SIZE)[:, ::-1].reshape(-1, 3)
    counts = hit_counts(points, [axes[is_flown], axes[~is_flown]], config.focal_plane)
    flown, both = (one.mean(axis=(1, 2)).reshape(_DEEP_SIZE, -1) for one in counts)
    most = float(np.ceil(both.max()))

    def picture(means: Floats, title: str, count: int) -> Picture:
        data = _png(np.ceil(means / (most or 1) * (_DEEP_SHADES - 1)), deep_colours())
        return Picture(data, f"{field.title}: {title.lower()}", f"{title}: {count:,} exposures")

    pictures = picture(flown, "Flown", is_flown.sum()), picture(both, "With planned", len(own))
    return DeepMaps(field.title, 2 * reach_deg, most, pictures)


def zone(sky: Sky, boresight: Floats, config: Config) -> Zone:
    margins = zone_map.margins_deg(
        mollweide_directions(_ZONE_ROWS), zone_map.directions_of(sky), config
    )
    x, y = ((np.arange(n * _ZONE_ROWS) + 0.5) * 2 / _ZONE_ROWS - n for n in (2, 1))
    edges = contour_generator(x, y, np.min(list(margins.values()), axis=0)).lines(0)
    with _DRAWING, drawing.house_style():
        data = drawing.svg(zone_map.allowable_zone(sky, boresight, config))
    gc.collect(1)  # a figure is a web of cycles, and the collector runs seldom
    picture = Picture(data, "The allowable zone, with the limit that bounds each edge", "")
    return Zone("".join(_path(*np.asarray(one).T) for one in edges), picture)


def place(lon_deg: float, lat_deg: float) -> tuple[float, float]:
    """Where an ecliptic position lies in the map's SVG."""
    x, y = mollweide(lon_deg, lat_deg)
    return round(SCALE * float(x), 1), round(-SCALE * float(y), 1)


@lru_cache
def graticule() -> str:
    """An SVG path of the parallels 30° apart and the meridians 60° apart."""
    lines = [mollweide([0, 360], lat_deg) for lat_deg in range(-60, 61, 30)]
    lines += [mollweide(lon_deg, np.linspace(-90, 90, 61)) for lon_deg in range(60, 360, 60)]
    return "".join(_path(*one) for one in lines)


def _path(x: Floats, y: Floats) -> str:
    return "M" + " ".join(f"{a:.1f},{b:.1f}" for a, b in zip(SCALE * x, -SCALE * y, strict=True))
