"""The ledger in its streams: stored, replayed, checked and repaired."""
