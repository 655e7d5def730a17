import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from wind_assets.fleet.wind import components, direction_rad, sea_roughness_m


def test_wind_from_the_west_blows_eastward():
    assert components(10, 270) == pytest.approx((10, 0))


@given(st.floats(0.1, 40), st.floats(0.001, 359.999))
def test_direction_survives_a_round_trip(speed_ms, direction_deg):
    assert np.degrees(direction_rad(*components(speed_ms, direction_deg))) == pytest.approx(direction_deg)


def test_estimated_roughness_is_charnocks():
    # A friction velocity of 0.4 m/s gives 0.018 * 0.4**2 / 9.81 = 0.294 mm, and so ln(100 / 0.000294) = 12.74 m/s.
    assert sea_roughness_m(np.array([12.74])) == pytest.approx(0.000294, rel=0.01)
