"""A plan in the formats that other tools read."""

# Forwarded to `files` on first use, so that writing a table does not import the verifier.
__all__ = ["FORMATS", "export_plan"]
