"""Whether the counts that coverage holds mean the same under another config."""

from collections.abc import Set

import msgspec
import numpy as np
from msgspec.structs import replace

from sps_common.errors import InputError
from sps_common.model.config import Config
from sps_common.model.targets import deep_quats, target_list
from sps_common.model.versions import in_version, with_north_of


def other_version_error(held: int, given: int) -> InputError:
    return InputError(
        f"the coverage so far is of config version {held}, whose target list is not that of "
        f"version {given}; give a config with no `version` and no key of version {given} alone, "
        "or import the exposures into empty coverage"
    )


def in_held_version(config: Config, held: Config | None) -> Config:
    """`config`, as changes to the defaults of the version that the coverage began with."""
    if not held or held.version == config.version:
        return config
    try:
        return with_north_of(in_version(config, held.version), held)
    except msgspec.ValidationError:
        raise other_version_error(3 - config.version, config.version) from None


def check_same_model(held: Config, config: Config, deep_digests: Set[str]) -> None:
    """Raise `InputError` unless it is so. `deep_digests` are those of every list with counts."""
    if config.version != held.version:
        raise other_version_error(held.version, config.version)
    if target_list(config).all_sky_digest != target_list(held).all_sky_digest:
        raise InputError(
            "the coverage so far was counted on another all-sky target list; keep [all_sky] "
            "and the channels of [focal_plane] as they were, or start from empty coverage"
        )
    if config.focal_plane != held.focal_plane and _moves_targets(held, config, deep_digests):
        raise InputError(
            "the coverage so far was counted with focal_plane.field_spacing_deg = "
            f"{held.focal_plane.field_spacing_deg}, and another value moves its targets; "
            "keep that, or start from empty coverage"
        )
    for name in ("science_start", "survey_days", "later_survey_days"):
        if getattr(config.mission, name) != (value := getattr(held.mission, name)):
            raise InputError(
                f"the coverage so far was counted with mission.{name} = {value}; "
                "keep that, or start from empty coverage"
            )


def _moves_targets(held: Config, config: Config, deep_digests: Set[str]) -> bool:
    """Whether `config` moves counted targets in a way that their digests do not show."""
    sun = np.array([1.0, 0.0, 0.0])
    before, after = (
        np.concatenate([target_list(one).all_sky_quats, deep_quats(one, sun)])
        for one in (held, replace(config, deep=held.deep))
    )
    # An earlier deep list gets its counts back if it returns, and only its digest is known.
    earlier = deep_digests - {one.digest for one in target_list(held).deep_lists}
    respaced = config.focal_plane.field_spacing_deg != held.focal_plane.field_spacing_deg
    return not np.array_equal(before, after) or (respaced and bool(earlier))
