"""The target list as a table. Its rows read back as a user's all-sky or deep list."""

from pathlib import Path

import numpy as np

from sps_common.arrays import Floats, Ints
from sps_common.astro.attitude import angles_from_quats
from sps_common.files.columns import number_texts, write_columns
from sps_common.model.config import Config
from sps_common.model.names import has_mission_list, target_name
from sps_common.model.surveys import Survey
from sps_common.model.targets import deep_quats, target_list


def write_targets(
    path: Path | str, indices: Ints, config: Config, sun: Floats, *, freeze_deep: bool
) -> None:
    """Write these targets, the deep ones as they lie with the Sun along ecliptic `sun` (3,).

    Unless `freeze_deep`, a deep target that turns with the Sun gets an empty `pa_deg`.
    """
    targets = target_list(config)
    quats = np.concatenate([targets.all_sky_quats, deep_quats(config, sun)])
    lon_deg, lat_deg, pa_deg = angles_from_quats(quats[indices]).T
    turns = np.zeros(targets.size, bool)
    if not freeze_deep:
        first, listed = targets.all_sky_size, config.deep.targets
        turns[first:] = True
        turns[first : first + len(listed)] = [one.pa_deg is None for one in listed]
    groups = targets.target_group[indices]
    columns = {
        "target": number_texts(targets.numbers[indices]),
        "kind": [targets.programs[field].name for field in targets.group_field[groups].tolist()],
        "survey": [str(survey or "") for survey in targets.group_survey[groups].tolist()],
        "group": number_texts(groups),
        "lon_deg": number_texts(lon_deg),
        "lat_deg": number_texts(lat_deg),
        "pa_deg": np.where(turns[indices], "", number_texts(pa_deg)).tolist(),
    }
    if has_mission_list(config):
        years = Survey(targets.group_survey[groups]).year.tolist()
        columns["name"] = list(
            map(target_name, columns["kind"], targets.numbers[indices].tolist(), years)
        )
    write_columns(path, [columns])
