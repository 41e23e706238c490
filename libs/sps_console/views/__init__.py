"""The content of each view, as values for its template."""
