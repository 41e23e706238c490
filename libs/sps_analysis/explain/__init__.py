"""Answers from a plan: why this step, why not that target, and which exposures see a position."""
