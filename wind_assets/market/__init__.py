"""A forecast for a local day, in a market's steps and as a file."""
