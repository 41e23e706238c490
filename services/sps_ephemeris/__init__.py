"""Orbit predict to spacecraft, Sun and Moon vectors."""
