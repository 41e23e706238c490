"""What really happened: the reports that the ledger keeps, and what follows from them."""
