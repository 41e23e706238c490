"""Times `sps assess` on a whole mission, and shows how the deep metric depends on resolution.

Give a mission's folder, or nothing to use the target list with deep tiles. Exits with 1 if an
assessment takes over 60 s or 2 GB.
"""

import sys
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np
from measure import Cost, measured

from sps_analysis.assess.deep import NSIDE, deep_map, deep_metric
from sps_common.astro.attitude import axes_from_quats
from sps_common.files.observations import (
    Observations,
    concatenate,
    read_observations,
    write_observations,
)
from sps_common.model.programs import DEEP_NORTH, DEEP_SOUTH

sys.path.append(str(Path(__file__).parents[1] / "tests" / "support"))
from ideal_mission import CONFIG, whole_mission

EXPOSURES = 430_000
LIMIT_S, LIMIT_GB = 60, 2


def made_up_mission() -> Observations:
    """Every target, 450 tiles in each deep field, and repeats to make up the number."""
    once = whole_mission(450)
    listed = concatenate([once, once[: EXPOSURES - len(once)]])
    listed = listed[np.argsort(listed.start_s)]
    start_s = np.linspace(listed.start_s[0], listed.start_s[-1], EXPOSURES)
    return replace(listed, start_s=start_s)


def run_assess(file: Path) -> Cost:
    """Maps included. A missed requirement is a result."""
    cost, output = measured("assess", file, "--out", file.parent, statuses=(0, 1))
    if "Completeness" not in output:
        sys.exit(f"no assessment of {file}")
    return cost


def time_assessments(mission: Observations, file: Path) -> bool:
    # Gaps scattered at random are the hardest to sample.
    half = mission[np.random.default_rng(0).random(len(mission)) < 0.5]
    write_observations(file, mission[:1])
    run_assess(file)  # compiles the kernels, if this is their first use
    within, reference_s = True, None
    for name, listed in (("one exposure", mission[:1]), ("mission", mission), ("half of it", half)):
        write_observations(file, listed)
        wall_s, peak_gb = run_assess(file)
        reference_s = reference_s or wall_s
        within &= wall_s < LIMIT_S and peak_gb < LIMIT_GB
        print(
            f"{name:<13} {len(listed):>8,} exposures {wall_s:6.1f} s "
            f"({wall_s / reference_s:.1f} × one exposure) {peak_gb:5.2f} GB"
        )
    return within


def show_convergence(mission: Observations) -> None:
    fields = [
        axes_from_quats(mission[mission.good & (mission.kind == kind)].quats)
        for kind in (DEEP_NORTH, DEEP_SOUTH)
    ]
    print("\nnside  deep metric (1e-6): north, south")
    for nside in (NSIDE // 4, NSIDE // 2, NSIDE, NSIDE * 2):
        maps = [deep_map([axes], CONFIG.focal_plane, nside) for axes in fields]
        metrics = [1e6 * (deep_metric(one.depths_sr[-1], CONFIG) or np.nan) for one in maps]
        print(f"{nside:>5} {metrics[0]:9.4f} {metrics[1]:9.4f}{'  (in use)' * (nside == NSIDE)}")


def main(folders: list[str]) -> int:
    if folders:
        mission = read_observations(Path(folders[0]) / "observations.csv", CONFIG)
    else:
        mission = made_up_mission()
    with tempfile.TemporaryDirectory() as scratch:
        within = time_assessments(mission, Path(scratch) / "observations.csv")
    show_convergence(mission)
    print(f"\n{'Within' if within else 'OVER'} the limits of {LIMIT_S} s and {LIMIT_GB} GB")
    return 0 if within else 1


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
