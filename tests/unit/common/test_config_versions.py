"""Version 2 is the default, and version 1 goes on as it was."""

import pytest

from released import V1
from sps_common.errors import InputError
from sps_common.files.config_file import dump_config, load_config, override, parse_config
from sps_common.files.text import InputWarning
from sps_common.model.config import Config
from sps_common.model.targets import target_list
from sps_common.model.versions import FLOWN, IDEALISED, in_version


def test_each_version_reads_back_from_its_dump():
    for config in (FLOWN, IDEALISED):
        assert parse_config(dump_config(config), version=3 - config.version) == config
    assert "ring_reach_deg" not in dump_config(FLOWN)
    assert "bands =" not in dump_config(IDEALISED)


def test_a_stored_config_of_version_1_keeps_its_list():
    config = load_config(V1 / "config.toml")
    assert config == Config()
    assert target_list(config).size == 4 * 71_298 + 198


def test_a_file_with_no_version_takes_that_of_its_use():
    text = "limits.margin_deg = 3"
    assert parse_config(text) == override(FLOWN, "limits.margin_deg", 3)
    assert parse_config(text, version=1) == override(IDEALISED, "limits.margin_deg", 3)
    assert in_version(parse_config(text), 1) == parse_config(text, version=1)
    assert in_version(parse_config(text, version=1), 2) == parse_config(text)


def test_a_key_of_the_idealised_list_gives_version_1_with_a_warning():
    for read in (
        lambda: parse_config("all_sky.rings = 56"),
        lambda: override(FLOWN, "all_sky.rings", 56),
    ):
        with pytest.warns(InputWarning, match="all_sky.rings is a key of version 1"):
            assert read() == IDEALISED


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("version = 2\n[all_sky]\nrings = 50", "line 3: all_sky.rings belongs to version 1"),
        ("version = 1\nall_sky.last_ring_deg = 86", "line 2: .* belongs to version 2"),
        ("[all_sky]\ngroups = [[1, 5, 2, 0, 0, 0], [2, 6, 1, 9, 9, 180]]", "number 6 to two"),
        ("[all_sky]\ngroups = [[1, 0, -2, 0, 0, 0]]", "numbered from 0"),
        ("[focal_plane]\nbands = []", "line 2: focal_plane.bands"),
    ],
)
def test_a_config_that_fits_neither_version_is_refused(text, cause):
    with pytest.raises(InputError, match=cause):
        parse_config(text, "c.toml")
