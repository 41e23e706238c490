"""What a list of exposures is worth: survey completeness, deep-field depth, pass or fail."""

from sps_analysis.assess.core import Maps, assess, assess_with_maps
from sps_analysis.assess.figures import Assessment

__all__ = ["Assessment", "Maps", "assess", "assess_with_maps"]
