"""OpenOA's `MonteCarloAEP` on some windows. It runs in an environment of its own, and prints one estimate for each.

It refuses a record of under a year, because it takes losses by the calendar day. No losses are given here, so that step
is left out. Its daily regressions are then applied to the other days' wind, as the other methods are.
"""

import json
import logging
import sys
import warnings

import numpy as np
import pandas as pd
from openoa import PlantData
from openoa.analysis.aep import MonteCarloAEP


class OnAShortRecord(MonteCarloAEP):
    def calculate_long_term_losses(self):
        pass

    def sample_long_term_losses(self, gross_lt):
        return 0.0, 0.0


def mean_power(table, capacity_mw):
    """`table` has `power`, `speed_ms` and `is_window` by the hour."""
    energy = pd.DataFrame({"MMTR_SupWh": 1000 * capacity_mw * table.loc[table["is_window"], "power"]})
    no_losses = pd.DataFrame({"IAVL_DnWh": 0.0, "IAVL_ExtPwrDnWh": 0.0}, energy.index)
    wind = pd.DataFrame({"WMETR_HorWdSpd": table["speed_ms"].interpolate(), "WMETR_AirDen": 1.225})
    hourly = {"frequency": "h"}
    metadata = {"capacity": capacity_mw, "meter": hourly, "curtail": hourly, "reanalysis": {"era5": hourly}}
    plant = PlantData(
        metadata=metadata,
        meter=energy.reset_index(),
        curtail=no_losses.reset_index(),
        reanalysis={"era5": wind.reset_index()},
    )
    analysis = OnAShortRecord(plant, time_resolution="D", uncertainty_windiness=(9.0, 10.0))
    analysis.run(num_sim=200, progress_bar=False)
    daily_ms = table.loc[table["is_other"], "speed_ms"].resample("D").mean().dropna()
    daily_gwh = analysis._mc_intercept[:, None] + analysis._mc_slope * daily_ms.to_numpy()
    return float(np.mean(daily_gwh) * 1000 / 24 / capacity_mw)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    logging.disable(logging.CRITICAL)
    tables = (pd.read_csv(path, parse_dates=["time"], index_col="time") for path in sys.argv[1:])
    print(json.dumps([mean_power(table, 100) for table in tables]))
