"""Repairs: the planner, held to the steps of the plans that it replaces."""
