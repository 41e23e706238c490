"""Where tests find the public reference data, which is not part of the repository."""

from pathlib import Path

import pytest

SHARED = Path(__file__).resolve().parents[3] / "shared"
FLIGHT = SHARED / "flight"
CCSDS = SHARED / "ccsds"

needs_flight = pytest.mark.skipif(not FLIGHT.is_dir(), reason="the flight data is not present")
needs_ccsds = pytest.mark.skipif(not CCSDS.is_dir(), reason="the CCSDS samples are not present")
