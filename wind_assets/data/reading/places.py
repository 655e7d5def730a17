"""Choosing a farm's cell in a grid."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from wind_assets.core.arrays import Floats
from wind_assets.errors import InputError

KM_PER_DEGREE = 111.2
_FARTHEST_KM = 100


class Place(NamedTuple):
    latitude: float
    longitude: float


def nearest_cell(path: Path, latitudes: Floats, longitudes: Floats, place: Place | None) -> int:
    """The position of the nearest of a file's cells. A file with one cell is taken to be the farm's."""
    if len(latitudes) == 1:
        return 0
    if place is None:
        raise InputError(
            f"{path}: holds a grid of {len(latitudes)} cells. Give the farm's latitude and longitude, "
            "in farms.csv or with --latitude and --longitude."
        )
    east_deg = ((longitudes - place.longitude + 180) % 360 - 180) * np.cos(np.radians(place.latitude))
    distance_km = KM_PER_DEGREE * np.hypot(latitudes - place.latitude, east_deg)
    least_km = np.nanmin(distance_km)
    if least_km > _FARTHEST_KM:
        raise InputError(f"{path}: its nearest cell is {least_km:,.0f} km from the farm's latitude and longitude.")
    return int(np.nanargmin(distance_km))
