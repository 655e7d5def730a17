"""From a fleet folder to clean hourly tables."""
