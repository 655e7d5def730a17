import numpy as np
import pandas as pd

from wind_assets.core.parallel import parallel_map
from wind_assets.wakes.conditions import Conditions
from wind_assets.wakes.regressor import Design, Regressor


def test_branches_learn_wind_that_takes_twenty_minutes_to_cross_the_farm():
    times = pd.date_range("2024-01-01", periods=3000, freq="min", tz="UTC")
    inflow = pd.DataFrame({"time": times, "wind_direction_deg": 0.0}).drop(index=[50, 51])
    inflow["wind_speed_ms"] = np.random.default_rng(0).normal(8, 1, len(inflow))
    earlier_ms = inflow.set_index("time")["wind_speed_ms"].reindex(inflow["time"] - pd.Timedelta(minutes=20)).to_numpy()
    conditions, speed = Conditions.of(inflow, pd.Timedelta(minutes=1)), ("wind_speed_ms",)

    def error_ms(design):
        model = Regressor.fit(design, conditions[:2500], earlier_ms[:2500], 150, seed=0)
        return np.abs(model(conditions[2500:]) - earlier_ms[2500:]).mean()

    with_branches, without = parallel_map(error_ms, [Design(speed, (16,), speed), Design(speed, (16,))])
    assert with_branches < 0.3 * without
