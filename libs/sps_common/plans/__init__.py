"""A plan in memory, and its form on disk."""
