"""The table of observing programs: the all-sky survey, then each deep field."""

from typing import NamedTuple

from sps_common.model.config import Config, Deep

# Rows of the programs that every config has. Added deep fields follow them.
ALL_SKY, DEEP_NORTH, DEEP_SOUTH = range(3)
STANDARD_NAMES = ("all_sky", "deep_north", "deep_south")
# The mission's flag for a pointed observation. It belongs to no program, and has no target.
SPECIAL = "special"


class Tile(NamedTuple):
    """Columns of small steps round a centre in the ecliptic. It turns to face the Sun."""

    lon_deg: float
    lat_deg: float
    columns: int
    rows: int


class Program(NamedTuple):
    """An observing program: the all-sky survey, or a deep field.

    `name` is its `field` in a step and its flag in a file. Only a deep field has a `tile`.
    """

    name: str
    title: str
    tile: Tile | None = None

    @property
    def short_name(self) -> str:
        """A deep field's name in the config and in an assessment, such as `north`."""
        return self.name.removeprefix("deep_")


def programs_of(config: Config) -> tuple[Program, ...]:
    """The table. A target's or an exposure's program is an index into it.

    >>> [program.name for program in programs_of(Config())]
    ['all_sky', 'deep_north', 'deep_south']
    """
    return program_table(config.deep)


def program_names(config: Config) -> tuple[str, ...]:
    return tuple(program.name for program in programs_of(config))


def deep_fields_of(config: Config) -> dict[str, Tile]:
    """The tile of each deep field, by its short name."""
    return {one.short_name: one.tile for one in programs_of(config) if one.tile}


def program_table(deep: Deep) -> tuple[Program, ...]:
    size = deep.columns, deep.rows
    tiles = {
        "north": Tile(deep.north_lon_deg, deep.north_lat_deg, *size),
        "south": Tile(deep.south_lon_deg, deep.south_lat_deg, *size),
    }
    for one in deep.fields or ():
        tiles[one.name] = Tile(one.lon_deg, one.lat_deg, one.columns, one.rows)
    fields = (Program(f"deep_{name}", f"Deep {name}", tile) for name, tile in tiles.items())
    return Program("all_sky", "All-sky"), *fields
