"""The target list as a table. Its northern and southern rows read back as a user's deep list."""

from pathlib import Path

import numpy as np

from sps_common.arrays import Floats, Ints
from sps_common.astro.attitude import angles_from_quats
from sps_common.files.columns import number_texts, write_columns
from sps_common.model.config import Config
from sps_common.model.targets import deep_quats, target_list


def write_targets(
    path: Path | str, numbers: Ints, config: Config, sun: Floats, *, freeze_deep: bool
) -> None:
    """Write these targets, the deep ones as they lie with the Sun along ecliptic `sun` (3,).

    Unless `freeze_deep`, a deep target that turns with the Sun gets an empty `pa_deg`.
    """
    targets = target_list(config)
    quats = np.concatenate([targets.all_sky_quats, deep_quats(config, sun)])
    lon_deg, lat_deg, pa_deg = angles_from_quats(quats[numbers]).T
    turns = np.zeros(targets.size, bool)
    if not freeze_deep:
        first, listed = targets.all_sky_size, config.deep.targets
        turns[first:] = True
        turns[first : first + len(listed)] = [one.pa_deg is None for one in listed]
    groups = targets.target_group[numbers]
    columns = {
        "target": number_texts(numbers),
        "kind": [targets.programs[field].name for field in targets.group_field[groups].tolist()],
        "survey": [str(survey or "") for survey in targets.group_survey[groups].tolist()],
        "group": number_texts(groups),
        "lon_deg": number_texts(lon_deg),
        "lat_deg": number_texts(lat_deg),
        "pa_deg": np.where(turns[numbers], "", number_texts(pa_deg)).tolist(),
    }
    write_columns(path, [columns])
