"""From files and DataFrames to a fleet's clean hourly tables."""
