"""The assets, a module for each group."""
