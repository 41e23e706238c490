"""The runs of a sweep: every combination of its config values, policies and seeds."""

import math
import re
from collections.abc import Sequence
from itertools import product
from typing import NamedTuple

import msgspec
from msgspec.structs import replace

from sps_app.inputs import read_policy
from sps_app.simulation.scenario import Scenario, orbit_of
from sps_common.errors import InputError
from sps_common.files.config_file import override
from sps_common.files.text import quoted, warn
from sps_common.model.config import Config
from sps_common.model.jobs import POLICY_NAMES, PolicyName
from sps_ephemeris.continued import ContinuedOrbit

MAX_RUNS = 10_000

Value = float | str


class Run(NamedTuple):
    """One mission of a sweep, and the parsed value of each varied key (a list as JSON text)."""

    values: dict[str, Value]
    scenario: Scenario


def sweep_runs(
    base: Scenario,
    varied: Sequence[str],
    policy_lists: Sequence[str],
    seed_lists: Sequence[str],
    days: float | None,
) -> list[Run]:
    """The runs that `--vary`, `--policy` and `--seed` ask for. `days` defaults to the config's."""
    axes = _axes(varied)
    policies, seeds = _policies(policy_lists, list(axes)), _seeds(seed_lists)
    count = math.prod(map(len, axes.values())) * len(policies) * len(seeds)
    if count > MAX_RUNS:
        raise InputError(f"that makes {count:,} runs, and a sweep takes at most {MAX_RUNS:,}")
    runs: dict[Scenario, Run] = {}
    for texts in product(*axes.values()):
        config = base.config
        for key, text in zip(axes, texts, strict=True):
            try:
                config = override(config, key, text)
            except InputError as error:
                raise InputError(error.cause, "--vary") from None
        values = {key: _value(config, key) for key in axes}
        for policy, seed in product(policies, seeds):
            length_days = days or config.mission.days
            scenario = replace(base, config=config, days=length_days, policy=policy, seed=seed)
            runs[scenario] = Run(values, scenario)
    return list(runs.values())


def check_orbits(runs: Sequence[Run], predict: bytes | None) -> list[str]:
    """The orbits that go on past the predict. Raises `InputError` if a run has no orbit."""
    scenarios = [run.scenario for run in runs]
    distinct = {(one.start_s, one.days, one.config.orbit): one for one in scenarios}.values()
    orbits = [orbit_of(one, predict) for one in distinct]
    return sorted({one.name for one in orbits if isinstance(one, ContinuedOrbit)})


def _axes(varied: Sequence[str]) -> dict[str, list[str]]:
    axes: dict[str, list[str]] = {}
    for text in varied:
        key, _, listed = (part.strip() for part in text.partition("="))
        if not (items := _items(listed)):
            raise InputError(f"--vary {quoted(text)} must look like paper.weight_f=0.7,0.8,0.9")
        axes.setdefault(key, []).extend(items)
    return axes


def _items(text: str) -> list[str]:
    """Split at each comma that is outside brackets and quotes."""
    items, depth = [""], 0
    for token in re.findall(r""""(?:[^"\\]|\\.)*"|'[^']*'|.""", text, re.DOTALL):
        depth += (token in ("[", "{")) - (token in ("]", "}"))
        if token == "," and depth == 0:
            items.append("")
        else:
            items[-1] += token
    return list(filter(None, map(str.strip, items)))


def _value(config: Config, key: str) -> Value:
    section, name = key.split(".")
    value = msgspec.to_builtins(getattr(getattr(config, section), name))
    return value if isinstance(value, int | float | str) else msgspec.json.encode(value).decode()


def _policies(lists: Sequence[str], keys: Sequence[str]) -> list[PolicyName]:
    """The policies named or, failing that, those whose own settings are varied."""
    tuned = [name for name in POLICY_NAMES if any(key.startswith(f"{name}.") for key in keys)]
    named = [read_policy(item) for text in lists for item in _items(text) or [text]]
    for policy in tuned:
        if named and policy not in named:
            warn(f"the [{policy}] keys change nothing without --policy {policy}")
    return named or tuned or [read_policy(None)]


def _seeds(lists: Sequence[str]) -> list[int]:
    items = [item for text in lists for item in _items(text) or [text]]
    for item in items:
        if not re.fullmatch(r"[0-9]{1,19}", item) or int(item) >= 2**63:
            raise InputError(f"--seed {quoted(item)}: list whole numbers from 0 up, as in 0,1,2")
    return list(map(int, items)) or [0]
