"""Limit geometry for the planner, as compiled kernels."""
