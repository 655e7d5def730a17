"""The released import path of `read_fleet`."""

from wind_assets.reading.folder import read_fleet

__all__ = ["read_fleet"]
