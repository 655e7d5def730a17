"""Places on the map, and choosing those nearest to a farm."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from wind_assets.core.arrays import Floats, Ints
from wind_assets.errors import InputError

KM_PER_DEGREE = 111.2
_FARTHEST_KM = 100


class Place(NamedTuple):
    """A latitude and a longitude, in degrees."""

    latitude: float
    longitude: float


def distance_km(latitudes: Floats, longitudes: Floats, place: Place) -> Floats:
    east_deg = ((longitudes - place.longitude + 180) % 360 - 180) * np.cos(np.radians(place.latitude))
    return np.asarray(KM_PER_DEGREE * np.hypot(latitudes - place.latitude, east_deg))


def nearest_cell(path: Path, latitudes: Floats, longitudes: Floats, place: Place | None) -> int:
    """The position of the nearest of a file's cells. A file with one cell needs no place, but must not be far off."""
    if len(latitudes) == 1 and (place is None or not np.isfinite(latitudes + longitudes).all()):
        return 0
    if place is None:
        raise InputError(
            f"{path}: holds a grid of {len(latitudes)} cells. Give the farm's latitude and longitude, "
            "in farms.csv or with --latitude and --longitude."
        )
    distances_km = np.nan_to_num(distance_km(latitudes, longitudes, place), nan=np.inf)
    least_km = distances_km.min(initial=np.inf)
    if least_km > _FARTHEST_KM:
        raise InputError(f"{path}: its nearest cell is {least_km:,.0f} km from the farm's latitude and longitude.")
    return int(distances_km.argmin())


def cells_around(latitudes: Floats, longitudes: Floats, centre: int) -> dict[int, int]:
    """The position of the cell next to one in each of eight directions, which are numbered clockwise from north."""
    place = Place(latitudes[centre], longitudes[centre])
    distances_km = distance_km(latitudes, longitudes, place)
    # Half way between a grid that is square in degrees and one that is square in km, so that both get their corners.
    east = ((longitudes - place.longitude + 180) % 360 - 180) * np.sqrt(abs(np.cos(np.radians(place.latitude))))
    points = np.round(np.arctan2(east, latitudes - place.latitude) / (np.pi / 4)) % 8
    near: Ints = np.flatnonzero((distances_km > 0) & (distances_km <= _FARTHEST_KM))
    return {int(points[cell]): int(cell) for cell in near[np.argsort(-distances_km[near], kind="stable")]}
