import random
import re
import struct
import warnings

import numpy as np
import pytest

import orbit_files as files
from orbit_files import (
    load,
    oem_kvn,
    oem_segment,
    patched,
    spk,
)
from sps_common.errors import InputError
from sps_common.files.text import InputWarning

WORDS = [
    b"nan", b"-inf", b"1e999", b"1e300", b"0", b"-1", b"9" * 5000, b"\n", b"=", b",", b"[", b"]",
    b"<", b"</data>", b"<segment>", b'"', b"null", b"{}", b"META_START\n", b"$$EOE\n", b"\xc2\xb2",
    b"\xff", b"\\ud800", b"9999-12-31T23:59:60", b"1972-01-01T00:00:00",
]  # fmt: skip
DOUBLES = [0.0, -1.0, 1.0, 2.0, 0.5, 27.0, 1e-300, 1e9, 1e300, -1e300, np.nan]


def damaged_text(data, rng):
    for _ in range(rng.choice([1, 1, 2, 4])):
        token = rng.choice(list(re.finditer(rb"[\w.:+-]+|$", data)))
        at, lines = rng.randrange(len(data) + 1), data.splitlines(keepends=True) or [b""]
        row = rng.randrange(len(lines))
        data = rng.choice(
            [
                data[:at],
                data[:at] + bytes([rng.randrange(256)]) + data[at + 1 :],
                data[:at] + rng.choice(WORDS) + data[at:],
                data[: token.start()] + rng.choice(WORDS) + data[token.end() :],
                data[: token.start()] + rng.choice(WORDS) + data[token.end() :],
                b"".join(lines[:row] + lines[row + 1 :]),
                b"".join([*lines[:row], rng.choice(lines), *lines[row:]]),
            ]
        )
    return data


def damaged_kernel(data, rng):
    """Aimed at the addresses and counts that SPICE trusts, as well as at the states."""
    last = struct.unpack_from("<i", data, 1024 + 60)[0]
    word = rng.choice(
        [rng.randrange(128, 136), rng.randrange(384, last), last - rng.randrange(1, 20)]
    )
    if rng.random() < 0.2:
        at = rng.choice([8, 12, 76, 80, *range(1024 + 40, 1024 + 64, 4)])
        return patched(data, at, "<i", rng.choice([-1, 0, 1, 3, 10, 21, 400, 2**31 - 1]))
    if rng.random() < 0.3:
        return patched(data, word * 8 + rng.randrange(8), "B", rng.randrange(256))
    return patched(data, word * 8, "<d", rng.choice(DOUBLES))


def with_checksums(data):
    """So that damage to an element set gets past its checksum, to the fields behind."""
    lines = data.decode("latin-1").split("\n")
    fixed = [files.fix_checksum(s) if len(s) == 69 and s.isascii() else s for s in lines]
    return "\n".join(fixed).encode("latin-1")


FUZZED = {
    **{form: files.FORMS[form] for form in files.FORMS if form.startswith(("tle", "omm"))},
    "oem kvn": lambda: oem_kvn(oem_segment(rows=slice(5)), oem_segment("ITRF", "TAI", rows=[4, 5])),
    "oem xml": lambda: files.oem_xml(oem_segment("TEME", "TDB", rows=slice(4))),
    "horizons": lambda: files.horizons(rows=slice(3)),
    "horizons csv": lambda: files.horizons("csv", "AU-D", rows=slice(3)),
    **{
        f"spk {kind}": lambda kind=kind: spk(kind, rows=slice(41)) for kind in (2, 5, 8, 10, 13, 18)
    },
    "spk 21": lambda: files.spk_of_differences(21),
}


@pytest.mark.parametrize("form", FUZZED)
def test_a_damaged_file_gives_a_low_orbit_or_an_input_error(form):
    rounds = 200
    rng, content, refused = random.Random(form), FUZZED[form](), 0
    for _ in range(rounds):
        if isinstance(content, bytes):
            data = damaged_kernel(content, rng)
        else:
            data = with_checksums(damaged_text(content.encode(), rng))
        with warnings.catch_warnings():
            warnings.simplefilter("error")
            warnings.simplefilter("ignore", InputWarning)
            try:
                orbit = load(data)
                first_s, last_s = orbit.span_s
                position_km, _ = orbit.states(np.linspace(first_s, min(last_s, first_s + 2e4), 20))
            except InputError:
                refused += 1
            else:
                assert np.linalg.norm(position_km, axis=1) == pytest.approx(7400, abs=1000)
    assert 0 < refused < rounds
