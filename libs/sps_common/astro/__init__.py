"""Time scales, attitude, the Earth and SPICE. Nothing here knows of a mission."""
