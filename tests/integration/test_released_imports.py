"""A program that was written against the modules of release 0.1 still runs."""

import subprocess
import sys
from importlib import import_module

import pytest

from released import V1
from sps_common import moved

PROGRAM = """
import sys
from sps_analysis.assess import assess, assess_with_maps
from sps_analysis.observations import SAA, read_observations
from sps_analysis.verify import verify_files
from sps_cli.client import Plan, open_client
from sps_cli.simulation.mission import Mission
from sps_common import subjects
from sps_common.bus import Bus
from sps_common.config_file import load_config
from sps_common.timescale import DAY_S, science_start_s

config = load_config(sys.argv[1] + "/config.toml")
exposures = read_observations(sys.argv[1] + "/observations.csv", config)
found, maps = assess_with_maps(exposures, config)
assert found == assess(exposures, config) and maps.deep_north.nside == 512
print(found.exposures, verify_files([sys.argv[1] + "/plan.csv"], config).ok, SAA, subjects.ROOT)
"""


def test_a_program_for_the_released_layout_runs():
    said = subprocess.check_output([sys.executable, "-c", PROGRAM, V1], text=True)
    assert said.split() == ["26", "True", "1", "sps.v1"]


@pytest.mark.parametrize(("old", "new"), moved._MODULES.items())
def test_an_old_path_gives_the_very_objects_of_the_new(old, new):
    then, now = import_module(old), import_module(new)
    for name in moved._NAMES.get(old, ()):
        assert getattr(then, name) is not None
    names = [name for name in vars(now) if name[0] != "_" and f"{old}.{name}" not in moved._MODULES]
    assert [getattr(then, name) for name in names] == [getattr(now, name) for name in names]
    assert not hasattr(then, "no_such_name")
