"""Steps and glitch flags to coverage to date."""
