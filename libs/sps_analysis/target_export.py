"""The target list as a table. Its rows read back as a user's all-sky or deep list."""

from pathlib import Path

import numpy as np

from sps_analysis.export.tables import write_described
from sps_common.arrays import Floats, Ints
from sps_common.astro.attitude import angles_from_quats, icrf_quats
from sps_common.astro.timescale import to_astropy
from sps_common.model.config import Config
from sps_common.model.names import has_mission_list, target_name
from sps_common.model.surveys import Survey
from sps_common.model.targets import deep_quats, target_list


def write_targets(
    path: Path | str,
    indices: Ints,
    config: Config,
    sun: Floats,
    *,
    freeze_deep: bool,
    time_s: float | None = None,
    survey: int | None = None,
) -> None:
    """Write these targets, the deep ones as they lie with the Sun along ecliptic `sun` (3,).

    Unless `freeze_deep`, a deep target that turns with the Sun gets an empty `pa_deg`. `time_s`
    is when the Sun is there, for the column `mjd`. `survey` is a later one that takes these targets
    again. One of the mission's northern tiles stands for them all, and so turns, if it is alone.
    """
    targets = target_list(config)
    quats = np.concatenate([targets.all_sky_quats, deep_quats(config, sun)])
    lon_deg, lat_deg, pa_deg = angles_from_quats(quats[indices]).T
    turns, north = np.zeros(targets.size, bool), targets.flown_north
    is_north = (indices >= north.start) & (indices < north.stop)
    if not freeze_deep:
        first, listed = targets.all_sky_size, config.deep.targets
        turns[first:] = True
        turns[first : first + len(listed)] = [one.pa_deg is None for one in listed]
        turns[north.start : north.stop] = is_north.sum() < len(north)
    groups = targets.target_group[indices]
    kinds = np.array([one.name for one in targets.programs])[targets.group_field[groups]]
    numbers, surveys = targets.numbers[indices], targets.group_survey[groups]
    surveys = np.where(surveys > 0, survey or surveys, 0)
    wide_axis = "Wide axis (+x), north of ecliptic east; empty if it turns with the Sun"
    columns: dict[str, tuple[object, ...]] = {
        "target": (numbers, "meta.id", "The target's number"),
        "kind": (kinds, "meta.code.class", "all_sky, or a deep field"),
        "survey": (np.ma.masked_equal(surveys, 0), "meta.code", "All-sky survey"),
        "group": (groups, "meta.id.parent", "Its group"),
        "lon_deg": (lon_deg, "pos.ecliptic.lon", "Boresight, J2000 mean ecliptic", "deg"),
        "lat_deg": (lat_deg, "pos.ecliptic.lat", "Boresight, J2000 mean ecliptic", "deg"),
        "pa_deg": (np.ma.array(pa_deg, mask=turns[indices]), "pos.posAng", wide_axis, "deg"),
    }
    if has_mission_list(config):
        years = np.where(is_north, -1, Survey(surveys).year).tolist()
        names = list(map(target_name, kinds.tolist(), numbers.tolist(), years))
        columns["name"] = names, "meta.id;meta.main", "The mission's name, or ours"
    ra_deg, dec_deg, _ = angles_from_quats(icrf_quats(quats[indices])).T
    columns["ra_deg"] = ra_deg, "pos.eq.ra;meta.main", "Boresight, ICRS", "deg"
    columns["dec_deg"] = dec_deg, "pos.eq.dec;meta.main", "Boresight, ICRS", "deg"
    if time_s is not None and (surveys == 0).any():
        mjd = np.ma.array(np.full(len(indices), to_astropy(time_s).mjd), mask=surveys > 0)
        columns["mjd"] = mjd, "time.epoch", "When a deep target lies so, MJD (UTC)", "d"
    write_described(path, columns)
