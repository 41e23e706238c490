"""A whole mission: plans chained through the coverage ledger, with glitches fed back."""
