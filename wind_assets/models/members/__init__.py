"""The ensemble's other members, and persistence."""
