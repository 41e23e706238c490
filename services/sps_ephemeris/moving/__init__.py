"""Ephemerides of moving targets: Horizons observer tables, SPKs and plain tables."""
