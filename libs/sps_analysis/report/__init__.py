"""Self-contained HTML pages for a plan and for a mission."""
