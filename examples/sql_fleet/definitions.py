"""A Dagster project whose farms are in a SQL database, with forecasts for them and an asset that uses those."""

import dagster as dg
import pandas as pd
import sqlalchemy

from wind_assets.definitions import fleet_definitions


class Database(dg.ConfigurableResource):
    url: str

    def query(self, sql: str) -> pd.DataFrame:
        with sqlalchemy.create_engine(self.url).connect() as connection:
            return pd.read_sql(sql, connection)


@dg.asset
def my_farms(database: Database) -> pd.DataFrame:
    return database.query("SELECT farm_id, capacity_mw, role, power_kind FROM farms")


@dg.asset
def my_scada(database: Database) -> pd.DataFrame:
    return database.query("SELECT farm_id, time, power_mw, u100, v100 FROM scada")


@dg.asset
def my_weather(database: Database) -> pd.DataFrame:
    return database.query("SELECT farm_id, issue_time, valid_time, u100, v100 FROM weather")


@dg.asset(ins={"forecasts": dg.AssetIn(["south", "forecasts"])})
def expected_energy(forecasts: pd.DataFrame) -> pd.DataFrame:
    """Each farm's MWh over its latest forecast."""
    latest = forecasts[forecasts["issue_time"] == forecasts["issue_time"].max()]
    return latest.groupby("farm_id", as_index=False).agg(energy_mwh=("power_mw", "sum"))


load = dg.define_asset_job("load", [my_farms, my_scada, my_weather])

defs = dg.Definitions.merge(
    dg.Definitions(
        assets=[my_farms, my_scada, my_weather, expected_energy],
        jobs=[load],
        schedules=[dg.ScheduleDefinition(job=load, cron_schedule="0 * * * *")],
        resources={"database": Database(url=dg.EnvVar("DATABASE_URL"))},
    ),
    fleet_definitions(
        "south",
        lake="lakes/south",
        inputs={"farms": my_farms, "observations": my_scada, "weather_forecasts": my_weather},
    ),
)
