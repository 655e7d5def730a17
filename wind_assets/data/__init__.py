"""A released import path. Reading lives in `wind_assets.reading`."""
