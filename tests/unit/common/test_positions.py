"""One reader takes a position however a file states it. Astropy is the authority."""

import subprocess
import sys
import zipfile

import astropy.units as u
import numpy as np
import openpyxl
import pytest
from astropy.coordinates import FK4, FK5, SkyCoord, get_body
from astropy.io import fits
from astropy.table import MaskedColumn, QTable, Table
from astropy.time import Time

from saved_tables import save_table, save_workbook
from sps._when import _sources
from sps_app.special import read_special
from sps_app.when.sources import read_sources
from sps_common.astro.attitude import icrf_to_ecliptic
from sps_common.astro.timescale import astropy_offline
from sps_common.errors import InputError
from sps_common.files.target_file import read_deep_targets
from sps_common.files.text import collected_warnings
from sps_common.model.versions import FLOWN
from sps_ephemeris.moving.load import read_ephemeris

# Just south of the equator, where the sign of a Dec is easily lost.
STAR = SkyCoord("05h35m17.3s", "-00d23m28s")
RA, DEC = STAR.ra.deg, STAR.dec.deg
OLD, OLDER = (STAR.transform_to(FK4(equinox=year)) for year in ("B1950", "B1900"))
LATER = STAR.transform_to(FK5(equinox="J1975"))
ECLIPTIC = STAR.barycentricmeanecliptic
MID_MISSION = Time("J2026.4")


def pair(place, between=","):
    return f"{place.spherical.lon.deg}{between}{place.spherical.lat.deg}"


@pytest.fixture
def typed(tmp_path):
    def save(text):
        (tmp_path / "typed.txt").write_text(text, encoding="utf-8")
        return tmp_path / "typed.txt"

    return save


@pytest.fixture(autouse=True)
def said():
    with collected_warnings() as warnings, astropy_offline():
        yield warnings


def sources(path):
    return read_sources(None, None, path, None, None, None)


def arcsec_off(found, place):
    vectors = place.represent_as("unitspherical").to_cartesian().xyz.value.T
    return (
        np.degrees(np.linalg.norm(found.directions - icrf_to_ecliptic(vectors), axis=1)).max()
        * 3600
    )


def votable(fields, cells, before="", inside="", after=""):
    columns = "".join(f'<FIELD datatype="double" {one}/>' for one in fields)
    row = "".join(f"<TD>{one}</TD>" for one in cells.split(","))
    return (
        f'<VOTABLE version="1.4"><RESOURCE>{before}<TABLE>{inside}{columns}<DATA><TABLEDATA>'
        f"<TR>{row}</TR></TABLEDATA></DATA></TABLE>{after}</RESOURCE></VOTABLE>"
    )


FK4_SYSTEM = '<COOSYS ID="old" system="eq_FK4" equinox="B1900"/>'
MRT = """Title: Stars
================================================================================
Byte-by-byte Description of file: stars.txt
--------------------------------------------------------------------------------
   Bytes Format Units  Label  Explanations
--------------------------------------------------------------------------------
{}
--------------------------------------------------------------------------------
Note (1): None.
--------------------------------------------------------------------------------
{}

"""
MRT_PARTS = """   1-  2 I2     h      RAh    Hour of Right Ascension (J2000)
   4-  5 I2     min    RAm    Minute of Right Ascension (J2000)
   7- 10 F4.1   s      RAs    Second of Right Ascension (J2000)
      12 A1     ---    DE-    Sign of the Declination (J2000)
  13- 14 I2     deg    DEd    Degree of Declination (J2000)
  16- 17 I2     arcmin DEm    Arcminute of Declination (J2000)
  19- 20 I2     arcsec DEs    Arcsecond of Declination (J2000)"""
MRT_OLD = """   1- 10 F10.6  deg    RAdeg  Right Ascension (B1950)
  12- 20 F9.6   deg    DEdeg  Declination (B1950)"""
PLACES = {
    "joined headings": f"RAdeg,DEdeg\n{RA},{DEC}",
    "SExtractor's headings": f"NUMBER,ALPHA_J2000,DELTA_J2000\n1,{RA},{DEC}",
    "SExtractor": f"#   1 ALPHA_J2000 RA [deg]\n#   2 DELTA_J2000 Dec [deg]\n {RA} {DEC}\n",
    "Pan-STARRS": f"raMeanErr,raMean,decMean,decMeanErr\n1,{RA},{DEC},1",
    "hours by heading": f"ra_hours,dec\n{STAR.ra.hour},{DEC}",
    "a unit of its own": f"ra,ra_unit,dec\n{STAR.ra.hour},hours,{DEC}",
    "degrees with colons": f"ra (dms),dec\n{STAR.ra.to_string(sep=':')},{DEC}",
    "spaced units": "RA (h m s),Dec (dd mm ss.s)\n05 35 17.3,-00 23 28",
    "Gaia's year": f"RA_J2016,DE_J2016\n{RA},{DEC}",
    "packed": "RA (hhmmss.s),Dec (ddmmss)\n053517.3,-002328",
    "three columns each": "ra_h,ra_m,ra_s,dec_d,dec_m,dec_s\n5,35,17.3,-0,23,28",
    "a column of signs": "ra,dec_sign,dec\n05:35:17.3,-,00:23:28",
    "heading": f"RA1950,DE1950\n{pair(OLD)}",
    "brackets": f"RA (FK5 J1975),Dec (FK5 J1975)\n{pair(LATER)}",
    "row of units": f"ra,dec\ndeg B1950,deg B1950\n{pair(OLD)}",
    "old epoch": f"ra,dec,coord_epoch\n{pair(OLD)},1950",
    "older epoch": f"ra,dec,epoch\n{pair(OLDER)},1900.0",
    "new epoch": f"ra,dec,epoch\n{RA},{DEC},2016.0",
    "ICRS at an old epoch": f"RA_ICRS,DE_ICRS,epoch\n{RA},{DEC},1950",
    "a frame a row": f"ra,dec,frame,equinox\n{pair(OLDER)},FK4,1900\n{pair(OLD)},,B1950\n"
    f"{pair(LATER)},FK5,1975\n{RA},{DEC},ICRS,",
    "comment": f"# Equinox: B1950\nra,dec\n{pair(OLD)}",
    "galactic": f"GLON,GLAT\n{pair(STAR.galactic)}",
    "galactic by frame": f"lon,lat,frame\n{pair(STAR.galactic)},Galactic",
    "ecliptic": f"ecl_lon,ecl_lat\n{pair(ECLIPTIC)}",
    "our own": f"lon_deg,lat_deg\n{pair(ECLIPTIC)}",
    "many comments": "# a column\n" * 3000 + f"ra,dec\n{RA},{DEC}",
    "fixed columns": "name  ra         dec\n----- ---------- ---------\nM 42  05 35 17.3 -00 23 28",
    "MRT in parts": MRT.format(MRT_PARTS, "05 35 17.3 -00 23 28"),
    "MRT of 1950": MRT.format(MRT_OLD, f"{OLD.ra.deg:10.6f} {OLD.dec.deg:9.6f}"),
    "VizieR": "#Column\tRA\t(F9.5)\tRight ascension (B1950)\t[ucd=pos.eq.ra]\nRA\tDE\tV\n"
    f"deg\tdeg\tmag\n---\t---\t---\n{pair(OLD, chr(9))}\t3\n",
    "COOSYS alone": votable(['name="ra"', 'name="dec"'], pair(OLDER), FK4_SYSTEM),
    "COOSYS by ref": votable(
        ['name="x" ucd="pos.eq.ra;meta.main" ref="old"', 'name="y" ucd="pos.eq.dec" ref="old"'],
        pair(OLDER),
        f'<COOSYS ID="new" system="ICRS"/>{FK4_SYSTEM}',
    ),
    "COOSYS by group": votable(
        ['name="ra" ID="a"', 'name="dec" ID="d"'],
        pair(OLDER),
        f'<COOSYS ID="new" system="ICRS"/>{FK4_SYSTEM}',
        '<GROUP ref="old"><FIELDref ref="a"/><FIELDref ref="d"/></GROUP>',
    ),
    "COOSYS of old": votable(['name="ra"', 'name="dec"'], pair(OLDER)).replace(
        "<RESOURCE>", f"<DEFINITIONS>{FK4_SYSTEM}</DEFINITIONS><RESOURCE>"
    ),
    "AllWISE": f"ra,dec,ra_pm,dec_pm,pmra,pmdec\ndeg,deg,deg,deg,maspyr,maspyr\n"
    f"{RA},{DEC},{RA},{DEC},0,1",
    "PARAM": votable(
        ['name="ra"', 'name="dec"'],
        pair(OLD),
        '<PARAM name="equinox" datatype="float" value="1950"/>',
    ),
}


@pytest.mark.parametrize("kind", PLACES)
def test_a_position_is_read_however_it_is_stated(typed, kind):
    assert arcsec_off(sources(typed(PLACES[kind])), STAR) < 0.1


@pytest.mark.parametrize(
    "names",
    [
        *("R.A. (J2000),Decl. (J2000)", "_RA.icrs,_DE.icrs", "RA-deg,Dec-deg", "RAJ,DECJ"),
        *("Right Ascension,Declination", "RA_d,DEC_d", "s_ra,s_dec", "objra,objdec", "RA°,Dec°"),
        *(
            "RA2000,DEC2000",
            "ra_obj,dec_obj",
            "TARGET_RA,TARGET_DEC",
            "alpha,delta",
            "RA J2000,Dec",
        ),
    ],
)
def test_the_usual_headings_need_no_warning(typed, said, names):
    assert arcsec_off(sources(typed(f"{names}\n{RA},{DEC}")), STAR) < 0.1
    assert said == []


@pytest.mark.parametrize("name", ["galactic", "fk4", "sun", "hours"])
def test_a_skycoords_name_says_nothing_of_it(name):
    assert arcsec_off(_sources(QTable({name: OLD.reshape(1)}), None, None), STAR) < 0.1


@pytest.mark.parametrize("kind", ["heading", "galactic", "galactic by frame", "MRT in parts"])
def test_a_target_list_has_the_same_reader(typed, kind):
    (target,) = read_deep_targets(typed(PLACES[kind]))
    expected = ECLIPTIC.lon.deg, ECLIPTIC.lat.deg
    assert (target.lon_deg, target.lat_deg) == pytest.approx(expected, abs=3e-5)


@pytest.mark.parametrize(
    ("primary", "own", "place"),
    [
        ({"RADESYS": "FK4", "EQUINOX": 1950.0}, {}, OLD),
        ({"EQUINOX": 2000.0}, {"EQUINOX": 1900.0}, OLDER),
        ({"RADESYS": "FK4", "EQUINOX": 1950.0}, {"RADESYS": "ICRS"}, STAR),
        ({}, {"EPOCH": 1900.0}, OLDER),
        ({}, {"RADESYS": "FK5", "EQUINOX": 1975.0}, LATER),
        ({"RADESYS": "ICRS"}, {"RADE1": "FK4", "EQUI1": 1900.0, "TCTYP1": "RA---TAN"}, OLDER),
        ({}, {"TCOMM1": "Right ascension (B1950)"}, OLD),
    ],
)
def test_a_fits_frame_is_honoured_in_any_header(tmp_path, primary, own, place):
    unit = fits.table_to_hdu(Table({"ra": [place.ra.deg], "dec": [place.dec.deg]}))
    unit.header.update(own)
    fits.HDUList([fits.PrimaryHDU(header=fits.Header(primary)), unit]).writeto(tmp_path / "a.fits")
    assert arcsec_off(sources(tmp_path / "a.fits"), STAR) < 0.1


@pytest.mark.parametrize("meta", [{"keywords": ["stars"]}, {"keywords": 3}, {"a": {"b": [None]}}])
def test_metadata_of_any_shape_is_harmless(tmp_path, meta):
    path = save_table(Table({"ra": [RA], "dec": [DEC]}, meta=meta), tmp_path, "ecsv")
    assert arcsec_off(sources(path), STAR) < 0.1


@pytest.mark.parametrize(
    ("text", "warning"),
    [
        (f"ra,dec,size,unit\n{RA},{DEC},190,arcmin", "the unit 'arcmin' is taken to be that of"),
        (f"ra,dec,unit,flux\n{RA},{DEC},mJy,3", "the unit 'mJy' is taken to be that of"),
        (f"ra,dec,vmag,pm_l\n{RA},{DEC},3,4", "the columns 'pm_l', 'vmag' are kept, but not used"),
        (f"ra,dec,pmra\n{RA},{DEC},3", "the column 'pmra' is kept, but not used"),
        (
            f"ra,dec,l,b\n{RA},{DEC},10,10",
            "line 2: the position is taken from 'ra' and 'dec', and 'l'",
        ),
        (f"host_ra,host_dec\n{RA},{DEC}", "taken from the columns 'host_ra' and 'host_dec'"),
        (f"lon,lat\n{pair(ECLIPTIC)}", "'lon' is taken as ecliptic longitude"),
        (f"ra,dec,epoch\n{RA},{DEC},1985", "epoch '1985' is taken as the date of the position"),
        (f"# precessed to B1950 by hand\nra,dec\n{RA},{DEC}", "B1950 by hand' is not acted on"),
        (f"# equinox = 1950\nRAJ2000,DEJ2000\n{RA},{DEC}", "its frame '1950' is not applied"),
        (
            f"#Table\tnotes:\nName;Note\na;b\n\n#Table\tstars:\nRAJ2000;DEJ2000\n{RA};{DEC}\n"
            "\n#Table\tmore:\nRAJ2000;DEJ2000\n1;2\n",
            "only one of its 3 tables is read, and not 'notes', 'more'",
        ),
        (
            votable(['name="ra"', 'name="dec"'], f"{RA},{DEC}", after='<TABLE name="faint"/>'),
            "only the first of its 2 tables is read, and not 'faint'",
        ),
    ],
)
def test_what_is_not_used_is_named(typed, said, text, warning):
    assert arcsec_off(sources(typed(text)), STAR) < 0.1
    assert any(warning in one for one in said), said


def test_pairs_that_agree_get_no_warning(typed, said):
    names = "_RAJ2000,_DEJ2000,RAJ2000,DEJ2000,RAB1950,DEB1950,_Glon,_Glat"
    cells = f"{RA},{DEC},05 35 17.3,-00 23 28,{pair(OLD)},{pair(STAR.galactic)}"
    assert arcsec_off(sources(typed(f"{names}\n{cells}")), STAR) < 0.1
    assert said == []


def test_a_wide_list_of_small_ras_may_be_in_hours(typed, said):
    sources(typed("ra,dec\n0.7,41\n5.6,-5\n13.5,47\n18.9,33\n22.5,-21\n"))
    assert "every RA is under 24" in said[0]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (
            "ra,dec,ra_str,dec_str\n5.588139,-0.3911,05:35:17.3,-00:23:28",
            "line 2: 'ra' is in hours",
        ),
        ("ra,dec,size,unit\n1,1,1,rad", "call it angle_unit"),
        ("RAJ2000,DEJ2000,equinox\n1,2,B1950", "line 2: .* in 'J2000' and in 'B1950'"),
        ("ra,dec,frame\n1,2,apparent", "line 2: a position in tete needs its time"),
        ("ra,dec,pmra,pmdec,ref_epoch\n1,2,3,4,DR3", "line 2: .*'DR3' is not a year"),
        ("ra,dec,pmra (km/s),pmdec\n1,2,3,4", "pmra is in 'km/s'"),
        ("name,ra,dec\na,1,2\nb,3,4\nTotal,4,6", "line 4: 'Total' sums up the rows"),
        ("coord.ra,coord.dec\n1,2", "drops its frame"),
        ("RAh,RAm,RAs,DEd,DEm,DEs\n1,75,0,2,0,0", "line 2: ra '1:75:0' is not an angle"),
        ("PAR1\x15\x04", "a Parquet file; convert it with astropy"),
        ('[{"ra": 1, "dec": 2}]', "JSON.*pandas.read_json"),
        ("\\begin{table}\nra & dec \\\\\n1 & 2 \\\\\n", "a LaTeX table; convert it"),
        (MRT.format(MRT_OLD, "(End)  Someone"), "a CDS ReadMe"),
    ],
)
def test_what_cannot_be_read_is_refused_with_the_cause(typed, text, cause):
    with pytest.raises(InputError, match=cause):
        sources(typed(text))


def runner(epoch, **more):
    rates = {"pm_ra_cosdec": -800 * u.mas / u.yr, "pm_dec": 10_000 * u.mas / u.yr}
    return SkyCoord(270 * u.deg, 60 * u.deg, obstime=Time(epoch), **rates, **more)


@pytest.mark.filterwarnings("ignore::erfa.ErfaWarning")
@pytest.mark.parametrize(
    ("names", "cells", "star"),
    [
        ("pmra,pmdec,ref_epoch", "-800,10000,2016.0", runner("J2016")),
        ("pmRA,pmDE,Epoch", "-800,10000,J1991.25", runner("J1991.25")),
        ('pm_ra (arcsec/yr),pm_dec ("/yr)', "-0.8,10", runner("J2000")),
        ("pmra_arcsec_yr,pmdec_mas,epoch", "-0.8,10000,57388.5", runner("J2016")),
        ("pmRA (s/cy),pmDE (arcsec/cy)", "-10.66667,1000", runner("J2000")),
        (
            "pmra,pmdec,parallax,radial_velocity",
            "-800,10000,500,-110",
            runner("J2000", distance=2 * u.pc, radial_velocity=-110 * u.km / u.s),
        ),
    ],
)
def test_a_star_is_moved_to_the_middle_of_the_mission(typed, names, cells, star):
    found = sources(typed(f"ra,dec,{names}\n270,60,{cells}"))
    assert arcsec_off(found, star.apply_space_motion(MID_MISSION)) < 0.1
    assert "2026.4" in found.notes[0]


@pytest.mark.filterwarnings("ignore::erfa.ErfaWarning")
def test_a_star_moves_wherever_its_epoch_is_kept(typed, tmp_path):
    star = runner("J2016")
    fields = [
        'name="ra" ref="a"',
        'name="dec" ref="a"',
        'name="pmra" unit="mas.yr**-1"',
        'name="pmdec"',
    ]
    vizier = (
        "#Column\tRA_ICRS\t(F9.5)\tRight ascension (ICRS) at Ep=2016.0\t[ucd=pos.eq.ra;meta.main]\n"
        "RA_ICRS\tDE_ICRS\tpmRA\tpmDE\ndeg\tdeg\tmas/yr\tmas/yr\n---\t---\t---\t---\n270\t60\t-800\t10000\n"
    )
    found = [
        sources(
            typed(
                votable(fields, "270,60,-800,1e4", '<COOSYS ID="a" system="ICRS" epoch="J2016"/>')
            )
        ),
        sources(typed(vizier)),
        sources(save_table(QTable({"star": star.reshape(1)}), tmp_path, "ecsv")),
        _sources(star, None, None),
        _sources(star.galactic, None, None),
    ]
    assert max(arcsec_off(one, star.apply_space_motion(MID_MISSION)) for one in found) < 0.1


@pytest.mark.filterwarnings("ignore::erfa.ErfaWarning")
def test_a_special_request_is_converted_and_moved_to_its_own_time(typed):
    text = (
        "name,ra,dec,pmra,pmdec,equinox,start,end,wavelength,unit\n"
        "a,270,60,-800,10000,,2027-03-01,2027-03-03,3300,nm\n"
        f"b,{pair(OLD)},,,B1950,2027-03-01,2027-03-03,3300,nm\n"
    )
    places = runner("J2000").apply_space_motion(Time("2027-03-02")), STAR
    for request, place in zip(read_special(typed(text), FLOWN), places, strict=True):
        (found,) = request.positions
        assert SkyCoord(found.ra_deg, found.dec_deg, unit="deg").separation(place).arcsec < 0.1
        assert request.wavelength_um == pytest.approx(3.3)


@pytest.mark.parametrize("frame", ["gcrs", "geocentrictrueecliptic", "heliocentricmeanecliptic"])
def test_a_planet_is_seen_from_the_earth(tmp_path, frame):
    mars = get_body("mars", Time("2025-10-01") + [0, 5, 10] * u.day)
    given = mars.transform_to(frame)
    assert arcsec_off(_sources(given, None, None), mars) < 0.1
    track = read_ephemeris(save_table(QTable({"mars": given}), tmp_path, "ecsv"))
    assert [one.ra_deg for one in track] == pytest.approx(mars.ra.deg, abs=3e-5)
    assert [one.distance_km for one in track] == pytest.approx(mars.distance.km)


def test_an_ephemeris_from_elsewhere_is_refused_or_named(typed, said):
    text = "time,ra,dec,observer\n2025-08-15,1,2,{0}\n2025-08-16,1,2,{0}\n"
    with pytest.raises(InputError, match="seen from '@sun', not the Earth"):
        read_ephemeris(typed(text.format("@sun")))
    read_ephemeris(typed(text.format("Palomar")))
    assert "seen from 'Palomar'" in said[0]


@pytest.mark.parametrize("kind", [QTable, Table])
def test_a_masked_position_is_refused_in_python(kind):
    table = kind(
        {name: MaskedColumn([1.0, 2.0], mask=[0, 1], unit="deg") for name in ("ra", "dec")}
    )
    with pytest.raises(InputError, match="row 2: ra is empty"):
        _sources(table, None, None)
    with pytest.raises(InputError, match="masked"):
        _sources(SkyCoord(QTable(table)["ra"], QTable(table)["dec"]), None, None)


def test_python_takes_a_table():
    table = QTable(
        {"pl_name": ["b"], "glon": [STAR.galactic.l.rad] * u.rad, "glat": [STAR.galactic.b]}
    )
    found = _sources(table, None, None)
    assert arcsec_off(found, STAR) < 0.1
    assert (found.names, found.units) == (["b"], {"glon": "rad", "glat": "deg"})


@pytest.mark.parametrize("heading", ["designation", "source_id", "pl_name", "MAIN_ID", "TYC_ID"])
def test_a_catalogues_names_are_kept(typed, heading):
    assert sources(typed(f"ra,dec,{heading}\n1,2,M  31\n3,4,η Car")).names == ["M  31", "η Car"]


def test_names_are_distinct_and_otherwise_unaltered(typed):
    found = sources(typed("name,ra,dec\nA,1,1\nA,2,2\nA (2),3,3\nA,4,4\n=1+1,5,5\n"))
    assert found.names == ["A", "A (3)", "A (2)", "A (4)", "=1+1"]
    assert found.columns["name"].tolist() == ["A", "A", "A (2)", "A", "=1+1"]


@pytest.mark.parametrize("ending", ["csv", "ecsv", "fits"])
def test_a_tables_own_columns_join_back_exactly(tmp_path, ending):
    own = {
        "id": np.array([2**64 - 1, 2**63 + 1], np.uint64),
        "gaia": MaskedColumn([4000000000000000123, 0], mask=[0, 1]),
        "plate": ["007", "12"],
        "koi": ["12.1", "12.10"],
        "mag": [1.25, 0.1 + 0.2],
    }
    table = Table({"ra": [1.0, 2.0], "dec": [1.0, 2.0]} | own)
    found = sources(save_table(table, tmp_path, ending))
    assert found.names == [str(2**64 - 1), str(2**63 + 1)]
    assert {name: one.tolist() for name, one in found.columns.items()} == {
        name: table[name].tolist() for name in table.colnames
    }


def test_an_angle_that_a_spreadsheet_took_for_a_time_is_read_as_typed(tmp_path):
    book = openpyxl.load_workbook(save_workbook(tmp_path / "a.xlsx", One=[("ra", "dec")]))
    place = SkyCoord("05h35m17.3s", "+52d16m09.5s")
    book.active.append((place.ra.hour / 24, place.dec.deg / 24))
    book.active["A2"].number_format = book.active["B2"].number_format = "mm:ss.0"
    book.save(tmp_path / "a.xlsx")
    assert arcsec_off(sources(tmp_path / "a.xlsx"), place) < 0.1


@pytest.mark.parametrize("is_calculated", [False, True])
def test_a_formula_saved_as_zero_is_believed_only_if_calculated(tmp_path, is_calculated):
    path = save_workbook(tmp_path / "a.xlsx", One=[("ra", "dec"), ("=B2-2", 2)])
    with zipfile.ZipFile(path) as old, zipfile.ZipFile(tmp_path / "b.xlsx", "w") as new:
        for name in old.namelist():
            data = old.read(name).replace(b"<v />", b"<v>0</v>").replace(b"<v></v>", b"<v>0</v>")
            new.writestr(name, data.replace(b'fullCalcOnLoad="1"', b"") if is_calculated else data)
    if is_calculated:
        assert arcsec_off(sources(tmp_path / "b.xlsx"), SkyCoord(0, 2, unit="deg")) < 0.1
    else:
        with pytest.raises(InputError, match="line 2: the formula in A2 has no saved value"):
            sources(tmp_path / "b.xlsx")


def test_plain_positions_need_no_astropy(typed):
    path = typed("name,RA (h:m:s),Dec (deg),pmra,pmdec\na,05:35:17.3,-0.4,1,2\n")
    code = (
        "import sys; from sps_app.when.sources import read_sources as read;"
        f"read('05:35:17.3', '-5d23m', *[None] * 4); read(None, None, {str(path)!r}, *[None] * 3);"
        "sys.exit('astropy' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-Wignore", "-c", code], check=False).returncode == 0
