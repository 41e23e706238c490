"""Keeping a copy of the mission's archive, which is the only use that SPS makes of the internet."""
