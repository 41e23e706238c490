"""Which limits are to blame when no safe pointing can be reached."""

from collections.abc import Callable
from itertools import combinations

from sps_common.model.config import Config
from sps_common.pointing.limits import ABOVE, cones_of
from sps_selection.spacecraft import spacecraft_model
from sps_selection.trials import Trial

_LIFTED_DEG = 180.0


def describe_conflict(config: Config, trial: Trial, has_way: Callable[[Trial], object]) -> str:
    """Name the limits that, when lifted singly or else in pairs, satisfy `has_way`."""
    margin_deg = config.limits.margin_deg
    planned = {
        name: f"{'>' if one.sense == ABOVE else '<'} {one.required_deg + one.sense * margin_deg:g}°"
        for name, one in cones_of(config).items()
        if one.during == "always"
    } | {"power": f"< {config.limits.power_deg - margin_deg:g}°"}

    def without(names: tuple[str, ...]) -> Trial:
        lifted_deg = dict.fromkeys(names, _LIFTED_DEG)
        return trial._replace(model=spacecraft_model(config, trial.model.sky, lifted_deg))

    for size in (1, 2):
        ways = [names for names in combinations(planned, size) if has_way(without(names))]
        blamed = {name for names in ways for name in names}
        if blamed:
            listed = " and ".join(
                f"{name} {text}" for name, text in planned.items() if name in blamed
            )
            return f"no safe pointing keeps {listed} (with margin_deg = {margin_deg:g})"
    return "no slew to a safe pointing fits the timing and the limits"
