"""Telling a height in a heading from a turbine's number, a sensor's or a duration."""

import re
from itertools import pairwise

from wind_assets.data.reading.units import SPEED_UNITS_MS, words_of

NUMBER = r"\d+(\.\d+)?"
_METRES_PER = {"m": 1.0, "metre": 1.0, "metres": 1.0, "meter": 1.0, "meters": 1.0, "ft": 0.3048, "feet": 0.3048}
LENGTH_UNITS = set(_METRES_PER)
_BEFORE_A_HEIGHT = {"u", "v", "ws", "wd", "wspd", "wdir", "spd", "speed", "windspeed", "dir", "direction", "wind"}
_BEFORE_A_HEIGHT |= {"winddirection", "winddir", "component", "height", "deg", "wg", "wr", "ff", "dd", *SPEED_UNITS_MS}
_STATED_RANGE_M = (2, 500)
_BARE_RANGE_M = (5, 400)  # a number under 5 counts sensors or turbines


def height_in(text: str) -> float | None:
    """A number with a unit of length, or else a bare one straight after the wind's name."""
    text = re.sub(r"(?<=\d)m(?:[NSEWAB]{1,3}|agl|asl)(?![a-z])", "m boom ", text)  # as in Spd40mN
    words = words_of(text)
    stated = {
        round(float(number) * _METRES_PER[unit], 1)
        for number, unit in pairwise(words)
        if re.fullmatch(NUMBER, number) and unit in _METRES_PER
    }
    bare = {
        float(number)
        for before, number, after in zip(["", *words], words, [*words[1:], ""], strict=False)
        if re.fullmatch(r"[1-9]\d*(\.\d+)?", number) and (before in _BEFORE_A_HEIGHT or after in ("u", "v"))
    }
    lowest_m, highest_m = _STATED_RANGE_M if stated else _BARE_RANGE_M
    heights_m = [height_m for height_m in stated or bare if lowest_m <= height_m <= highest_m]
    return heights_m[0] if len(heights_m) == 1 else None
