"""Tables from the mission's archive. The rows written out here are from NASA/IPAC IRSA."""

import gzip
import warnings
from dataclasses import replace

import numpy as np
import pytest
from astropy.table import Table

from archive_tables import write_archive
from flight import FLIGHT, needs_flight
from ideal_mission import exposures
from sps_common.astro.attitude import Z, angles_from_quats, axes_from_quats, turn_deg
from sps_common.errors import InputError
from sps_common.files import table_parts
from sps_common.files.observations import LIST_LAYOUT, read_observations, read_plan_or_list
from sps_common.files.text import InputWarning
from sps_common.model.targets import target_list
from sps_common.model.versions import FLOWN

TARGETS = target_list(FLOWN)
FORMATS = {"vot": "votable", "tbl": "ascii.ipac", "ecsv": "ascii.ecsv", "fits": "fits"}
OUTLINE = "POLYGON ICRS 6.96285 41.75009 11.28249 43.13733 13.17464 39.94665 8.97916 38.62459"
HEADER = "obs_id,cloud_access,energy_bandpassname,s_region,target_name,t_min\n"
CLOUD = '{"aws": {"bucket_name": "b", "key":"k.fits", "region": "r"}}'


def row(obs_id="2025W51_1A_0684_2", outline=OUTLINE, name="SPS_87514", mjd=61027.214984, band=3):
    return f"{obs_id},{CLOUD},SPHEREx-D{band},{outline},{name},{mjd}\n"


def read(tmp_path, *rows):
    (tmp_path / "archive.csv").write_text(HEADER + "".join(rows))
    return read_observations(tmp_path / "archive.csv", FLOWN)


def identity(listed):
    columns = (listed.obs_id, listed.program, listed.survey, listed.target, listed.start_s.round(3))
    return list(zip(*(one.tolist() for one in columns), strict=True))


@pytest.mark.parametrize("left_out", [{}, {"name": ""}, {"outline": ""}])
def test_a_row_gives_its_target_by_name_or_by_footprint(tmp_path, left_out):
    listed = read(tmp_path, row(**left_out))
    assert identity(listed)[0][:4] == ("2025W51_1A_0684_2", "all_sky", 2, 87514)
    assert (listed.lon_deg[0], listed.lat_deg[0]) == pytest.approx((22.5, 33.441208), abs=0.02)


@pytest.mark.parametrize(
    ("name", "mjd", "survey", "go_back"),
    [
        ("SPS_17803", 60867.9, 1, 0),
        ("SPS_17803", 61232.0, 3, 0),
        ("SPS_017803_S12", 61232.0, 1, 1),
        ("SPS_017803_S34", 61600.0, 3, 2),
        ("SPS_017803_S12", 61600.0, 1, 1),
        ("SPS_017803_S56", 61600.0, 5, 0),
        ("SPS_017803_S56", 61990.0, 5, 3),
        ("SPS_17803", 61600.0, 5, 0),
        ("SPS_017803_S12", 60790.0, 1, 0),  # before the start of science
    ],
)
@pytest.mark.filterwarnings("ignore:.*on the list that SPS assumes")
def test_a_suffix_decides_the_list_and_otherwise_the_date_does(
    tmp_path, name, mjd, survey, go_back
):
    listed = read(tmp_path, row("2025W17_4B_0027_3", "", name, mjd))
    assert (listed.target[0], listed.survey[0], listed.go_back[0]) == (17803, survey, go_back)


def test_a_footprint_that_is_not_where_the_name_says_wins_with_a_warning(tmp_path):
    with pytest.warns(InputWarning, match=r"1 exposure placed by the footprint.*\(line 2\)"):
        assert read(tmp_path, row(name="SPS_87515")).target.tolist() == [87514]


def test_other_names_count_for_no_target(tmp_path):
    with pytest.warns(InputWarning, match=r"1 exposure left out.*\(line 3\)"):
        listed = read(tmp_path, row(name="3I/ATLAS"), row("B_0001_1", "", "SPS_172932_S34", 61294))
    assert identity(listed)[0][1:4] == ("special", 0, -1)
    assert len(listed) == 1


@pytest.mark.parametrize(
    ("second", "cause"),
    [
        (row(mjd=61028.0), "obs_id .* is on an earlier row with another t_min"),
        (row("x", "", ""), "s_region is empty"),
        (row("x", "CIRCLE ICRS 10 40 2"), "s_region .* is not the four corners"),
        (row("x", "POLYGON 8.98 38.62 13.17 39.95 11.28 43.14 6.96 41.75"), "s_region .* order"),
        (row("x", band=7), "energy_bandpassname 'SPHEREx-D7' is not one of"),
        (row("x", mjd="soon"), "the time 'soon'"),
        (row(""), "obs_id is empty"),
        (row("=1+1"), "obs_id '=1\\+1' is not an exposure id"),
    ],
)
def test_a_bad_row_is_refused_by_its_line(tmp_path, second, cause):
    with pytest.raises(InputError, match=f"line 3: {cause}"):
        read(tmp_path, row(), second)


@pytest.fixture(scope="module")
def sample():
    """Targets of all four surveys at random, with some of the extra groups'."""
    index = np.random.default_rng(0).choice(TARGETS.all_sky_size, 300, replace=False)
    index[:4] = np.array(TARGETS.survey_first[1:]) - 5
    survey = TARGETS.survey_of(index)
    angles = angles_from_quats(TARGETS.all_sky_quats[index]).T
    listed = exposures(*angles, survey=survey, day=400 + np.arange(300) / 100)
    listed.target[:] = TARGETS.numbers[index]
    object.__setattr__(listed, "obs_id", np.array([f"2026W24_1A_{n:04d}_1" for n in range(300)]))
    return listed


@pytest.mark.parametrize("band", range(1, 7))
def test_any_one_detector_gives_the_target_anywhere_on_the_sky(tmp_path, sample, band):
    write_archive(tmp_path / "a.csv", sample, bands=[band], named=False)
    listed = read_observations(tmp_path / "a.csv", FLOWN)
    assert [one[:4] for one in identity(listed)] == [one[:4] for one in identity(sample)]
    assert turn_deg(listed.quats, sample.quats).max() < 0.01
    assert listed.go_back.tolist() == (sample.survey < 3).tolist()


@pytest.mark.parametrize("ending", ["csv", "csv.gz", *FORMATS, "fits.gz"])
def test_a_table_read_in_many_parts_gives_each_exposure_once(tmp_path, sample, monkeypatch, ending):
    write_archive(tmp_path / "a.csv", sample, missing=0.1)
    whole = identity(read_observations(tmp_path / "a.csv", FLOWN))
    path = tmp_path / f"a.{ending.removesuffix('.gz')}"
    if form := FORMATS.get(path.suffix[1:]):
        Table.read(tmp_path / "a.csv").write(path, format=form)
    if ending.endswith(".gz"):
        path.write_bytes(gzip.compress(path.read_bytes()))
    monkeypatch.setattr(table_parts, "PART_BYTES", 30_000)
    assert identity(read_observations(path, FLOWN)) == whole
    assert [one[:4] for one in whole] == [one[:4] for one in identity(sample)]


def test_a_fault_in_a_later_part_has_its_own_line(tmp_path, sample, monkeypatch):
    rows = write_archive(tmp_path / "a.csv", sample)
    monkeypatch.setattr(table_parts, "PART_BYTES", 30_000)
    for last, cause in (
        ("1,2\n", "the header has 8 columns"),
        ("1,2,D1,x,,SPS_1,noon,\n", "the time"),
    ):
        (tmp_path / "b.csv").write_text((tmp_path / "a.csv").read_text() + last)
        with pytest.raises(InputError, match=f"line {rows + 2}: {cause}"):
            read_observations(tmp_path / "b.csv", FLOWN)


def test_the_size_limit_holds_after_unpacking(tmp_path):
    text = "start_utc,lon_deg,lat_deg,pa_deg\n" + "2025-08-15,0,0,0\n" * 1000
    (tmp_path / "a.gz").write_bytes(gzip.compress(text.encode()))
    with pytest.raises(InputError, match="larger than the limit"):
        list(table_parts.table_parts(tmp_path / "a.gz", [LIST_LAYOUT._replace(max_bytes=5000)]))


@pytest.mark.parametrize("ending", FORMATS)
def test_a_table_that_is_cut_short_or_has_a_bad_cell_is_refused(tmp_path, sample, ending):
    write_archive(tmp_path / "a.csv", sample[:20])
    table, path = Table.read(tmp_path / "a.csv"), tmp_path / f"a.{ending}"
    table.write(path, format=FORMATS[ending])
    path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])
    if ending in ("vot", "fits"):  # text that is cut between rows cannot be told from whole
        with pytest.raises(InputError, match="not readable as"):
            read_plan_or_list(path)
    table["energy_bandpassname"][4] = "SPHEREx-D9"
    table.write(path, format=FORMATS[ending], overwrite=True)
    with pytest.raises(InputError, match="SPHEREx-D9") as refusal:
        read_plan_or_list(path)
    if line := refusal.value.line:
        assert "SPHEREx-D9" in path.read_text().split("\n")[line - 1]
    else:
        assert refusal.value.cause.startswith("row 5: ")


@pytest.mark.parametrize(
    ("body", "cause"),
    [
        ('<TABLE><FIELD name="a"/><DATA><BINARY><STREAM href="rows.bin"/>', "in another file"),
        ('<INFO name="QUERY_STATUS" value="ERROR">no</INFO>', "a query that failed"),
    ],
)
def test_a_votable_without_its_rows_is_refused(tmp_path, body, cause):
    (tmp_path / "a.vot").write_text(f"<VOTABLE><RESOURCE>{body}")
    with pytest.raises(InputError, match=cause):
        read_plan_or_list(tmp_path / "a.vot")


def test_a_download_that_the_archive_cut_short_is_refused(tmp_path, sample):
    write_archive(tmp_path / "a.csv", sample[:2])
    Table.read(tmp_path / "a.csv").write(path := tmp_path / "a.vot", format="votable")
    overflow = '</TABLE><INFO name="QUERY_STATUS" value="OVERFLOW"/>'
    path.write_text(path.read_text().replace("</TABLE>", overflow))
    with pytest.raises(InputError, match="cut this download short at 12 rows"):
        read_plan_or_list(path)


@needs_flight
def test_flown_rows_lie_where_their_numbers_put_them_with_or_without_names(tmp_path):
    table = Table.read(FLIGHT / "archive_rows.csv")
    numbers = [int(name.split("_")[1]) for name in table["target_name"]]
    with warnings.catch_warnings(action="error", category=InputWarning):
        named = read_observations(FLIGHT / "archive_rows.csv", FLOWN)
    table.remove_column("target_name")
    table.write(tmp_path / "unnamed.csv")
    unnamed = read_observations(tmp_path / "unnamed.csv", FLOWN)

    assert named.target.tolist() == numbers
    assert named.obs_id.tolist() == table["obs_id"].tolist()
    assert set(named.survey.tolist()) == {0, 1, 2, 3, 4}
    assert named.program[named.survey == 0].tolist() == ["deep_north"] * 2
    # Two northern tiles share each attitude, so only a name tells which it is.
    assert identity(unnamed) == identity(replace(named, target=np.where(named.survey, numbers, -1)))
    apart = axes_from_quats(named.quats)[..., Z] - axes_from_quats(unnamed.quats)[..., Z]
    assert np.degrees(np.linalg.norm(apart, axis=1)).max() < 0.02


@needs_flight
@pytest.mark.parametrize("ending", FORMATS)
def test_flown_rows_read_alike_in_every_format(tmp_path, ending):
    Table.read(FLIGHT / "archive_rows.csv").write(tmp_path / "rows", format=FORMATS[ending])
    saved = read_observations(tmp_path / "rows", FLOWN)
    original = read_observations(FLIGHT / "archive_rows.csv", FLOWN)
    assert identity(saved) == identity(original)
    assert turn_deg(saved.quats, original.quats).max() < 1e-6


@needs_flight
def test_the_archives_own_csv_gives_the_same_exposures():
    download = identity(read_observations(FLIGHT / "archive_download.csv", FLOWN))
    assert len(download) == 3
    assert set(download) < set(identity(read_observations(FLIGHT / "archive_rows.csv", FLOWN)))


@pytest.mark.parametrize(
    "other",
    [
        "hips5_cube,cube,SPHEREx,,60789.8,61174.5",
        "2025W51_1A_0684_2,Cube,SPHEREx-D3,SPS_87514,,",
        "a_spectrum,spectrum,,,,",
        "hips5_cube,,SPHEREx,,60789.8,",
        "deep_mosaic,image,SPHEREx-D3,NEP,60789.8,61174.5",
    ],
)
def test_rows_that_are_no_exposure_are_skipped_with_a_note(tmp_path, other):
    header = "obs_id,dataproduct_type,energy_bandpassname,target_name,t_min,t_max"
    image = "2025W51_1A_0684_2,image,SPHEREx-D3,SPS_87514,61027.214984,61027.216317"
    for rows, targets in (([other, image, other], [87514]), ([other, other], [])):
        (tmp_path / "archive.csv").write_text("\n".join([header, *rows, ""]))
        with pytest.warns(InputWarning, match=r"2 rows skipped as no exposure.* \(line 2\)"):
            assert read_observations(tmp_path / "archive.csv", FLOWN).target.tolist() == targets
