"""Vectors to station contacts, SAA passages and outages."""
