"""The container of a binary SPK (NAIF's DAF), read and written without SPICE.

SPICE trusts a kernel's addresses and counts, and can end the process on a damaged one. So it is
never shown a user's file, only a fresh one holding a single segment that has been checked.
"""

import struct
from typing import NamedTuple

import numpy as np

from sps_common.arrays import Floats
from sps_common.errors import InputError
from sps_common.files.text import quoted

_RECORD = 1024
_FILE_RECORD = "8s2i60s3i8s"
_SUMMARY = "2d6i"
_SUMMARIES_A_RECORD = 25
_FTP_CHECK = b"FTPSTR:\r:\n:\r\n:\r\x00:\x81:\x10\xce:ENDFTP"
_FTP_CHECK_AT = 699


class Segment(NamedTuple):
    """A segment's summary and numbers. Its times are TDB seconds since J2000."""

    start_s: float
    end_s: float
    body: int
    centre: int
    frame: int
    kind: int
    name: str
    numbers: Floats


def read_segments(data: bytes, source: str) -> list[Segment]:
    if not data.startswith((b"DAF/SPK", b"NAIF/DAF")):
        kind = quoted(data[4:8].decode("ascii", "replace").strip())
        raise InputError(f"this SPICE kernel is of type {kind}, and an orbit needs an SPK", source)
    truncated = InputError("the SPK is truncated", source)
    if len(data) < _RECORD:
        raise truncated
    if b"FTPSTR" in data[: 2 * _RECORD] and not data.startswith(_FTP_CHECK, _FTP_CHECK_AT):
        raise InputError("the SPK was damaged by a transfer as text; copy it as binary", source)
    order = next((o for o in "<>" if struct.unpack_from(o + "2i", data, 8) == (2, 6)), None)
    if order is None:
        raise InputError("the kernel is damaged, or is not an SPK", source)

    segments, seen = [], set()
    record = struct.unpack_from(order + _FILE_RECORD, data)[4]
    while record:
        if record in seen or not (record > 1 and float(record).is_integer()):
            raise InputError("the SPK is damaged: its list of segments is broken", source)
        seen.add(record)
        at = (int(record) - 1) * _RECORD
        if at + 2 * _RECORD > len(data):
            raise truncated
        record, _, count = struct.unpack_from(order + "3d", data, at)
        if count not in range(_SUMMARIES_A_RECORD + 1):
            raise InputError("the SPK is damaged: its list of segments is broken", source)
        for offset in range(at, at + 40 * int(count), 40):
            start_s, end_s, *codes, first, last = struct.unpack_from(
                order + _SUMMARY, data, offset + 24
            )
            if not (0 < first <= last and -1e13 < start_s <= end_s < 1e13):
                raise InputError("the SPK is damaged: a segment's summary is impossible", source)
            if last * 8 > len(data):
                raise truncated
            name = data[offset + _RECORD : offset + _RECORD + 40].decode("ascii", "replace")
            numbers = np.frombuffer(data, order + "f8", last - first + 1, (first - 1) * 8)
            body, centre, frame, kind = codes
            segments.append(
                Segment(start_s, end_s, body, centre, frame, kind, name.strip(" \0"), numbers)
            )
    return segments


def single_segment_file(segment: Segment) -> bytes:
    """A whole SPK: its file record, a summary record, a blank name record, then the numbers."""
    first = 3 * _RECORD // 8 + 1
    last = first + len(segment.numbers) - 1
    head = struct.pack(
        "<" + _FILE_RECORD, b"DAF/SPK ", 2, 6, b" " * 60, 2, 2, last + 1, b"LTL-IEEE"
    )
    records = [
        head.ljust(_FTP_CHECK_AT, b"\0") + _FTP_CHECK,
        struct.pack("<3d" + _SUMMARY, 0, 0, 1, *segment[:6], first, last),
        b" " * _RECORD,
        segment.numbers.astype("<f8").tobytes(),
    ]
    return b"".join(record + bytes(-len(record) % _RECORD) for record in records)
