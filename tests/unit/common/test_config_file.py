import re
from datetime import UTC, datetime

import pytest

from sps_common.errors import InputError
from sps_common.files.config_file import (
    dump_config,
    load_config,
    load_flight_rules,
    override,
    parse_config,
)
from sps_common.model.config import MAX_LISTED_GROUPS, Config
from sps_common.model.versions import FLOWN


def test_a_file_changes_only_what_it_sets(tmp_path):
    (tmp_path / "c.toml").write_text("[Limits]\r\nMargin-Deg\xa0= 3\r\n", encoding="utf-16")
    assert load_config(tmp_path / "c.toml") == override(FLOWN, "limits.margin_deg", 3)
    assert load_config(None) == FLOWN


@pytest.mark.parametrize(
    "value",
    ["2025-06-01", "2025-06-01T00:00:00", "2025-06-01T02:00:00+02:00", '"2025-152"', "60827"],
)
def test_the_start_of_science_takes_any_form_of_time(value):
    config = parse_config(f"mission.science_start = {value}")
    assert config.mission.science_start == datetime(2025, 6, 1, tzinfo=UTC)


def test_the_printed_config_reads_back_the_same():
    config = override(
        Config(), "deep.targets", [["deep_north", 1.5, 89], ["deep_south", 0, -80, 7]]
    )
    station = {"name": 'Q"\\\x7f\n𝛼', "lat_deg": 1e-7, "lon_deg": 0}  # noqa: RUF001
    config = override(config, "downlink.stations", [station])
    for one in (Config(), config):
        assert parse_config(dump_config(one)) == one


def test_every_model_number_is_printed_under_its_source_mark():
    pairs = re.findall(r"(.*)\n(\w+) =", dump_config(Config()))
    unmarked = [key for above, key in pairs if not re.fullmatch(r"# .+ \([PMFAT]\)", above)]
    assert len(pairs) > 60
    assert unmarked == ["version", "targets"]


@pytest.mark.parametrize(
    ("text", "line", "message"),
    [
        ("[limits]\n\nmargn_deg = 3", 3, "'limits.margn_deg'; did you mean 'limits.margin_deg'"),
        ("# x\n[limts]\nmargin_deg = 3", 2, "'limts'; did you mean 'limits'"),
        ("margin_deg = 3", 1, "did you mean 'limits.margin_deg'"),
        ("[timing]\nzenith_deg = 40", 2, "did you mean 'limits.zenith_deg'"),
        ("[limits]\nsun_deg = 92\nzenith_deg = 470", 3, "limits.zenith_deg = 470: .* <= 89"),
        ("limits.zenith_deg = nan", 1, "limits.zenith_deg = nan"),
        ("limits.zenith_deg = -inf", 1, "limits.zenith_deg"),
        ("[timing]\nmax_exposures = 2.5", 2, "expected a whole number"),
        ("[timing]\nexposure_s = true", 2, "expected a number, got true or false"),
        ("limits = 3", 1, "expected a table"),
        ("[limits]\nsun_deg = 92\nzenith_deg = 1", 3, "`zenith_deg` must be larger"),
        ("[timing]\nslew_s = [40,\n 50]", 2, "the same length"),
        ("[limits]\nram_deg = 70\nRAM_DEG = 71", 2, "set twice"),
        ("[limits]\nmargin_deg = 2,5", 2, "write decimals with a point"),
        ("[limits\n", 1, "not valid TOML"),
        ('[mission]\nscience_start = "01/02/2025"', 2, "mission.science_start: .* ambiguous"),
        ("version = 3", 1, "not supported"),
        (
            '[[downlink.stations]]\nname = "A"\nlat_deg = 1\nlon_deg = 1\n'
            '[[downlink.stations]]\nname = "B"\nlat_deg = 91\nlon_deg = 1',
            7,
            r"downlink.stations\[1\].lat_deg = 91",
        ),
    ],
)
def test_an_error_names_the_file_line_and_key(text, line, message):
    with pytest.raises(InputError, match=message) as raised:
        parse_config(text, "my.toml")
    assert (raised.value.source, raised.value.line) == ("my.toml", line)


ABSURD = {
    "dotted key": ("a." * 40_000 + "a = 1", 3, "dotted parts"),
    "quoted parts": ('\'a\' . "=,\\"".' * 20_000 + "a = 1", 3, "dotted parts"),
    "header": ("[" + "a." * 40_000 + "a]", 3, "dotted parts"),
    "header of a list": ("[[" + "a." * 40_000 + "a]]", 3, "dotted parts"),
    "inline key": ("a = {" + "a." * 40_000 + "a = 1}", 3, "dotted parts"),
    "after strings": ('a = \'\\\'\nb = """\n\'""""\n' + "a." * 40_000, 6, "dotted parts"),
    "nested lists": ("a = " + "[" * 5000, 3, "nested too deeply"),
    "nested tables": ("a = " + "{a = " * 5000, 3, "nested too deeply"),
    "digits": ("limits.sun_deg = " + "9" * 5000, 3, "longer than"),
    "hexadecimal digits": ("limits.sun_deg = 0x" + "f" * 3900, 3, "longer than"),
    "one part of dots": ('"' + "a." * 40_000 + '" = 1', 3, "longer than"),
    "tables": ("".join(f"[a{n}.b.c]\n" for n in range(6000)), 5003, "keys and tables"),
    "values": ("a = [" + "1," * 450_001 + "]", 3, "450,000 values"),
    "lists": ("a = [" + "[[]]," * 50_001 + "]", 3, "100,000 lists"),
    "lines": ("\n" * 600_000, 600_001, "600,000 lines"),
}


@pytest.mark.parametrize("load", [load_config, load_flight_rules])
@pytest.mark.parametrize("case", ABSURD)
def test_absurd_toml_is_refused_by_line_before_it_is_parsed(tmp_path, monkeypatch, case, load):
    text, line, cause = ABSURD[case]
    (path := tmp_path / "c.toml").write_text(f"# it's absurd\n\n{text}")
    monkeypatch.delattr("tomllib.loads")
    with pytest.raises(InputError, match=f"not valid TOML.*{cause}") as raised:
        load(path)
    assert (raised.value.source, raised.value.line) == (str(path), line)


def test_an_absurd_override_is_refused_before_it_is_parsed(monkeypatch):
    monkeypatch.delattr("tomllib.loads")
    with pytest.raises(InputError, match=r"limits\.sun_deg = .*expected a number"):
        override(FLOWN, "limits.sun_deg", "{" + "a." * 40_000 + "a = 1}")


def test_dots_and_brackets_in_strings_and_comments_are_only_text():
    name = "[{." * 20
    stations = f"[{{ name = '{name}', lat_deg = 1.5, lon_deg = 2.5 }}]"
    config = parse_config(f"# {name * 100}\ndownlink.stations = {stations} # {name}")
    assert config.downlink.stations[0].name == name


def test_the_largest_config_is_within_the_bounds(monkeypatch):
    def rows(count, cells):
        return "[\n" + ("[\n" + "1.5,\n" * cells + "],\n") * count + "]\n"

    monkeypatch.setattr("tomllib.loads", lambda _: {})  # which would take seconds
    lists = f"groups = {rows(MAX_LISTED_GROUPS, 6)}targets = {rows(10_000, 4)}"
    assert parse_config(dump_config(FLOWN) + lists) == FLOWN


def test_an_override_is_checked_like_a_file():
    assert override(Config(), "paper.weight_f", "0.5").paper.weight_f == 0.5
    for key, value, message in (
        ("paper.weight_f", 1.5, "<= 1"),
        ("paper.weight_f", "much", "expected a number"),
        ("weight_f", 0.5, "did you mean 'paper.weight_f'"),
    ):
        with pytest.raises(InputError, match=message):
            override(Config(), key, value)


@pytest.mark.parametrize(
    ("lines", "choices"),
    [('toward = "SUN"', "sun, moon, zenith, ram"), ('toward = "sun"\nduring = "x"', "always")],
)
def test_a_cone_with_an_unknown_word_lists_the_choices(lines, choices):
    with pytest.raises(InputError, match=f"expected one of .*{choices}"):
        parse_config(f'[[limits.cones]]\nname = "a"\naxis = [0, 0, 1]\nmin_deg = 9\n{lines}')
