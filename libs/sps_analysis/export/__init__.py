"""A plan in the formats that other tools read."""

from sps_analysis.export.files import FORMATS, export_plan

__all__ = ["FORMATS", "export_plan"]
