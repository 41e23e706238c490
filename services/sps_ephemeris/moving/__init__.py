"""Ephemerides of moving targets: Horizons observer tables, SPKs, and other tables."""
