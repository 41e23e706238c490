"""Vectors to the times when each target group is in the allowable zone."""
