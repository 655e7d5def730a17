"""A year of service on a fast clock, with a seeded schedule of mishaps."""
