"""`make bench-wakes`: La Haute Borne, and SCADA from FLORIS, an independent wake model whose losses are known."""

import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.measure import run_python, show
from wind_assets.core.parallel import parallel_map
from wind_assets.lake.store import Lake
from wind_assets.wakes.farm_model import FarmModel


def run_wakes(name: str, scada: Path, lake: Lake, power_kind: str) -> None:
    files = ("--scada", scada, "--turbines", scada.with_name("turbines.csv"), "--lake", lake.root)
    cost, printed = run_python("-m", "wind_assets", "wakes", *files, environment={"WIND_WAKES__POWER_KIND": power_kind})
    print(printed)
    show(name, **cost, **parallel_map(prediction_times, [lake])[0])


def prediction_times(lake: Lake) -> dict[str, float]:
    """The median for one step with its intervals, on one thread, beside the baseline that has neither."""
    model = FarmModel.load(lake.weights, lake.read("farm_models")["model_version"].iloc[0])
    conditions = model.conditions(lake.read("farm_inflow"))
    times_ms = {"prediction_ms": [], "baseline_ms": []}
    for row in range(500):
        for predict, spent_ms in zip(
            (model.predict, model.power["speed_and_direction"]), times_ms.values(), strict=True
        ):
            start_s = time.perf_counter()
            predict(conditions[row : row + 1])
            spent_ms.append(1000 * (time.perf_counter() - start_s))
    return {name: round(np.median(spent_ms), 2) for name, spent_ms in times_ms.items()}


def peak_directions_deg(losses: pd.DataFrame) -> list[float]:
    """The four sectors that lose most from 6 to 10 m/s."""
    cells = losses.query("6 <= wind_speed_ms <= 10").groupby(["wind_direction_deg", "wind_speed_ms"])["loss_pct"].mean()
    return sorted(cells.groupby("wind_direction_deg").mean().nlargest(4).index)


def main(data: Path, floris: Path, scratch: Path) -> None:
    truth = pd.read_csv(floris / "truth.csv")
    lake = Lake(scratch / "floris")
    run_wakes("floris", floris / "scada.csv", lake, "simulated")
    show(
        "floris_truth",
        energy_loss_pct=round(lake.read("wake_energy")["energy_loss_pct"].item(), 2),
        true_energy_loss_pct=round(100 * truth["loss_pct"].sum() / truth["free_pct"].sum(), 2),
        peaks_deg=peak_directions_deg(lake.read("wake_losses")),
        true_peaks_deg=peak_directions_deg(truth),
    )
    run_wakes("la_haute_borne", data / "la_haute_borne" / "scada.csv.gz", Lake(scratch / "real"), "metered")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as temporary:
        main(Path(sys.argv[1]), Path(sys.argv[2]), Path(temporary))
