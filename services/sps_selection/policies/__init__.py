"""Policies choose visits. The planner checks each choice, and does everything else."""
