"""Zone, contacts and coverage to the next step of the plan."""
