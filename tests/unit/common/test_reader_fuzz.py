"""Damaged files give a result or an `InputError`, and never any other failure."""

import random
import re
import warnings
from contextlib import suppress
from functools import partial

import msgspec
import pytest

from handmade import Script
from sps_common.errors import InputError
from sps_common.files.config_file import dump_config, load_config
from sps_common.files.observations import from_steps, read_observations, write_observations
from sps_common.files.schedules import read_outages, read_passes
from sps_common.files.table_parts import read_table
from sps_common.files.target_file import with_deep_targets
from sps_common.files.text import InputWarning
from sps_common.files.time_text import parse_time
from sps_common.model.config import Config
from sps_ephemeris.core import sky_at
from sps_ephemeris.nominal import nominal_orbit
from sps_verify import verify_files
from sps_verify.summary import summary

CONFIG = Config()
SKY = partial(sky_at, nominal_orbit(CONFIG))
ROUNDS = 300
PIECES = [
    *(piece.encode() for piece in "\n\r,;\t\"'#-.:=[]{} 019TZe²٣é\0"),
    *(
        b"",
        b"nan",
        b"-inf",
        b"1e308",
        b"1e-320",
        b"9" * 30,
        b"60",
        b"366",
        b"\xff\xfe",
        b"\xe9" * 5,
    ),
    *(b"track", b"depart_for_spp", b"arrive_from_slew", b"saa", b"downlink", b"2052", b"1972"),
]


def damaged(data, rng):
    for _ in range(rng.randint(1, 3)):
        parts = re.split(rng.choice([rb"(\n)", rb"([,\n=])", rb"(\W)", rb"(?s)(.)"]), data)
        here, there = rng.randrange(len(parts)), rng.randrange(len(parts))
        parts[here] = rng.choice([rng.choice(PIECES), parts[there], parts[here] * 2])
        data = b"".join(parts[: here + 1] if rng.random() < 0.05 else parts)
    return data


def verified(path, sky=None):
    verdict = verify_files([path], CONFIG, sky, nominal_sky=SKY, timing_error=True)
    return summary(verdict, CONFIG), msgspec.json.encode(verdict)


def steps():
    return Script().hold(30).visit((0, 10, 0), 2).slew((0, 0, 0))


def text(content):
    return lambda path: path.write_text(content)


READERS = {
    "passes": (
        text("station,start_utc,end_utc\nTroll,2025-227T01:00:00,2025-08-15T03:05:00+02:00\n"),
        partial(read_passes, config=CONFIG),
    ),
    "outages": (text('start;end;reason\n60902,5;16 Aug 2025 1:00 PM;"a;b"\n'), read_outages),
    "ids": (text("A_1\nB_2\n"), partial(read_table, required=["obs_id"], headerless=True)),
    "deep targets": (
        text("kind,lon_deg,lat_deg,pa_deg\ndeep_north,10.5,88,\ndeep_south,45,-82,120\n"),
        partial(with_deep_targets, CONFIG),
    ),
    "config": (text(re.sub("#.*\n", "", dump_config(CONFIG))), load_config),
    "time": (
        text("2016-12-31T23:59:60.5+00:00"),
        lambda path: parse_time(path.read_text(errors="replace")),
    ),
    "list": (lambda path: write_observations(path, from_steps(steps().steps)), verified),
    "plan against its rows": (lambda path: steps().write(path, SKY), verified),
    "plan against an orbit": (lambda path: steps().write(path, SKY), partial(verified, sky=SKY)),
    "plan as exposures": (
        lambda path: steps().write(path, SKY),
        partial(read_observations, config=CONFIG),
    ),
}


@pytest.mark.parametrize("kind", READERS)
def test_damage_gives_only_our_own_errors(tmp_path, kind):
    write, read = READERS[kind]
    path, rng, accepted = tmp_path / "file", random.Random(kind), 0
    write(path)
    clean = path.read_bytes()
    read(path)
    for _ in range(ROUNDS):
        path.write_bytes(damaged(clean, rng))
        with warnings.catch_warnings(), suppress(InputError):
            warnings.simplefilter("error")
            warnings.simplefilter("ignore", InputWarning)
            read(path)
            accepted += 1
    assert 0 < accepted < ROUNDS
