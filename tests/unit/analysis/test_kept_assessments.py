"""What a report reuses is what it would have found, or else it is not reused."""

import os
from dataclasses import asdict, replace

import numpy as np
import pytest
from msgspec import structs

from ideal_mission import CONFIG, deep_tiles, whole_survey
from sps_analysis.assess import assess_with_maps, kept
from sps_common.files.observations import GLITCH, concatenate

LISTED = concatenate([whole_survey(1)[:200], deep_tiles(1)])


@pytest.fixture(scope="module")
def result():
    return assess_with_maps(LISTED, CONFIG, kept.DEEP_STAGES)


@pytest.fixture
def asked(result, tmp_path, monkeypatch):
    """The assessments that are made afresh after a first one has been kept."""
    calls = []
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    monkeypatch.setattr(kept, "LEAST_EXPOSURES", 100)
    monkeypatch.setattr(kept, "assess_with_maps", lambda *given: calls.append(given) or result)
    kept.assess_and_keep(LISTED, CONFIG)
    calls.clear()
    return calls


def test_every_figure_and_map_comes_back(asked, result):
    found, maps = kept.kept_or_new(LISTED, CONFIG)
    assert not asked
    assert found == result[0]
    assert maps.deep["north"].spectra.any()
    np.testing.assert_equal(asdict(maps), asdict(result[1]))


def test_other_exposures_config_or_code_are_assessed_afresh(asked, tmp_path, monkeypatch):
    last = np.arange(len(LISTED)) == len(LISTED) - 1
    needs = structs.replace(CONFIG.requirements, completeness_percent=1.0)
    kept.kept_or_new(replace(LISTED, status=np.where(last, GLITCH, LISTED.status)), CONFIG)
    kept.kept_or_new(replace(LISTED, lon_deg=LISTED.lon_deg + 1e-7 * last), CONFIG)
    kept.kept_or_new(LISTED, structs.replace(CONFIG, requirements=needs))
    monkeypatch.setattr(kept, "_CODE", b"edited")
    kept.kept_or_new(LISTED, CONFIG)
    assert len(asked) == 4
    assert len(list(tmp_path.glob("sps/assessments/*"))) == kept.MOST_KEPT


def test_a_damaged_file_is_replaced(asked, tmp_path):
    (file,) = tmp_path.glob("sps/assessments/*")
    data, middle = file.read_bytes(), file.stat().st_size // 2
    flipped = data[:middle] + bytes([data[middle] ^ 1]) + data[middle + 1 :]
    for damaged in (b"", data[:middle], flipped):
        file.write_bytes(damaged)
        kept.kept_or_new(LISTED, CONFIG)
    kept.kept_or_new(LISTED, CONFIG)
    assert len(asked) == 3


def test_a_cache_that_cannot_be_written_costs_only_time(asked, result, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", os.devnull)
    assert kept.kept_or_new(LISTED, CONFIG) == result
    assert len(asked) == 1
