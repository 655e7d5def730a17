"""Fetching public data into a fleet folder."""
