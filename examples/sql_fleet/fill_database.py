"""Fills the database at `DATABASE_URL` from a simulated fleet's folder, so that the example has something to read."""

import os
import sys
from pathlib import Path

import pandas as pd
import sqlalchemy

folder = Path(sys.argv[1])
tables = {
    "farms": pd.read_csv(folder / "farms.csv"),
    "scada": pd.concat(pd.read_csv(path).assign(farm_id=path.stem) for path in folder.glob("observations/*.csv")),
    "weather": pd.concat(pd.read_csv(path).assign(farm_id=path.parent.name) for path in folder.glob("nwp/*/*.csv")),
}
with sqlalchemy.create_engine(os.environ["DATABASE_URL"]).begin() as connection:
    for name, rows in tables.items():
        rows.to_sql(name, connection, if_exists="replace", index=False)
