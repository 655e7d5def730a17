"""The farm's hourly series, in the form of a fleet folder."""

from pathlib import Path

import numpy as np
import pandas as pd

from wind_assets.core.files import safe_name, write_atomically
from wind_assets.fleet.wind import REFERENCE_HEIGHT_M, components, height_factor
from wind_assets.reading.interpretation import Interpretation
from wind_assets.reading.samples import Samples
from wind_assets.reading.series import hourly_table
from wind_assets.settings.file_rules import FileRule


def hub_to_reference(turbines: pd.DataFrame) -> float:
    """What the turbines' wind is multiplied by to stand for wind at 100 m."""
    return height_factor(
        turbines["hub_height_m"].where(lambda height_m: height_m > 0).fillna(REFERENCE_HEIGHT_M).mean()
    )


def hourly_series(inflow: pd.DataFrame, turbines: pd.DataFrame) -> pd.DataFrame:
    """As `wind-assets read` would give it: each hour is stamped at its end, when it is known."""
    speed_ms = inflow["wind_speed_ms"].to_numpy() * hub_to_reference(turbines)
    u_ms, v_ms = components(speed_ms, inflow["wind_direction_deg"].to_numpy())
    rows = inflow[["time", "power_mw"]].assign(wind100=u_ms + 1j * v_ms, marked_curtailed=inflow["curtailed"])
    path = Path("scada")
    return hourly_table([Samples(path, rows, FileRule(), Interpretation(path), stamp="start")], None)


def write_fleet_folder(
    folder: Path, farm_id: str, power_kind: str, hourly: pd.DataFrame, turbines: pd.DataFrame
) -> None:
    farm = {"farm_id": farm_id, "capacity_mw": turbines["rated_mw"].sum(), "timezone": "UTC", "power_kind": power_kind}
    observations = hourly[["time", "power_mw", "u100", "v100"]].assign(
        curtailed=np.int8(1) * hourly["marked_curtailed"]
    )
    files = {
        folder / "observations" / f"{safe_name(farm_id)}.csv": observations,
        folder / "farms.csv": pd.DataFrame([farm | turbines[["latitude", "longitude"]].median().to_dict()]),
    }
    for path, table in files.items():
        text = table.to_csv(index=False, date_format="%Y-%m-%dT%H:%M:%SZ", float_format="%.4f")
        write_atomically(path, lambda draft, text=text: draft.write_text(text, encoding="utf-8"))  # type: ignore[misc]
