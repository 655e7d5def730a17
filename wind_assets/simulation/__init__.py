"""Simulated fleets: the demo's, and the varied one that teaches a farm which has no real fleet to learn from."""
