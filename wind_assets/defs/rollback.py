"""Rolling a farm back: in the lake, in MLflow's registry, and in the history of the asset `champions`."""

import uuid
from contextlib import ExitStack

import dagster as dg
import pandas as pd

from wind_assets.defs.internals import DATA_VERSION_TAG
from wind_assets.defs.launch import open_instance
from wind_assets.defs.metadata import markdown
from wind_assets.defs.project import Project
from wind_assets.defs.registry import mirror_champions
from wind_assets.defs.runs import take_turn
from wind_assets.operation.turns import Turn, signs_of_life
from wind_assets.service.champions import roll_back, with_decisions


def roll_back_farm(project: Project, farm_id: str, version: str | None) -> str:
    """Returns the version that now serves."""
    lake = project.lake
    now = pd.Timestamp(project.settings.now or pd.Timestamp.now("UTC"))
    lake.require("champions")  # an untrained lake is refused before it is touched
    turn = Turn(lake, f"rollback-{uuid.uuid4()}")
    with open_instance(project) as instance, signs_of_life(lake, turn.run_id), ExitStack() as stack:
        take_turn(turn, instance)
        stack.callback(turn.give_up)
        earlier = lake.read("champions")
        decision = roll_back(earlier, farm_id, version, lake.weights)
        champions = with_decisions(earlier, [decision], now)
        lake.write("champions", champions)
        event = dg.AssetMaterialization(
            "champions",
            description=decision["reason"],
            metadata={
                "dagster/row_count": len(champions),
                "decisions": markdown(champions.tail(1)[["farm_id", "model_version", "reason"]]),
            },
            tags={DATA_VERSION_TAG: lake.data_version("champions")},
        )
        instance.report_runless_asset_event(event)
        mirror_champions(project, champions)
    return str(decision["model_version"])
