"""What each section of the report shows, from the lake's tables."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from markupsafe import Markup

from wind_assets.core.hours import hours_of, time_of
from wind_assets.core.runtime import lazy
from wind_assets.evaluation.leaderboard import standings
from wind_assets.evaluation.reference import compare_with_references
from wind_assets.evaluation.replay import compare_with_frozen
from wind_assets.evaluation.scores import is_rival, weighted_mean
from wind_assets.evaluation.statement import by_month, costs_by_test, small_print
from wind_assets.evaluation.summary import MissingInput, missing_inputs
from wind_assets.fleet.feeds import ended_farms
from wind_assets.fleet.fleet import Fleet
from wind_assets.fleet.history import History
from wind_assets.fleet.prepared import PreparedFleet
from wind_assets.fleet.quality import FLAGS
from wind_assets.fleet.wind import direction_rad
from wind_assets.lake.store import Lake
from wind_assets.models.distribution import QUANTILE_COLUMNS
from wind_assets.models.ensemble.blend import ENSEMBLE
from wind_assets.models.features.cases import INPUTS, LATENTS
from wind_assets.models.features.tasks import TASKS, WEATHER_BASES
from wind_assets.models.gp.experts import RegimeGP, TaskExperts
from wind_assets.models.model import PERSISTENCE, Model
from wind_assets.models.quantiles import QUANTILES
from wind_assets.report import charts
from wind_assets.report.details import records_by_farm
from wind_assets.report.words import in_decimals, model_in_words
from wind_assets.service.recalibration import HOURLY_HORIZONS_H

_COMPASS = ("north", "north-east", "east", "south-east", "south", "south-west", "west", "north-west")
_LOSSES = {"loss": "Ours", "climatology_loss": "Climatology", "persistence_loss": "Persistence"}
_TSNE_PERIODS = 600
_SHORT_H = 72
_AGE_SPANS = 11


@dataclass(frozen=True)
class Sections:
    """The lower sections of the report, each made from the lake's tables."""

    lake: Lake
    fleet: PreparedFleet | None = None
    """The lake's fleet, where a run holds it already."""

    @lazy
    def farms(self) -> pd.DataFrame:
        return self.lake.read("farms").set_index("farm_id", drop=False).rename_axis(None)

    @lazy
    def metrics(self) -> pd.DataFrame:
        metrics = self.lake.read_or_empty("metrics")
        return metrics[metrics["farm_id"].isin(self.farms.index) & ~is_rival(metrics["model"])]

    @lazy
    def _histories(self) -> dict[str, History]:
        return (self.fleet or Fleet(*map(self.lake.read_or_empty, Fleet.TABLES))).histories

    @lazy
    def ended(self) -> dict[str, pd.Timestamp]:
        return {farm_id: time_of(hour) for farm_id, hour in ended_farms(self._histories.values()).items()}

    @lazy
    def fewest_days(self) -> int:
        return int(self.metrics["local_days"].min())

    @lazy
    def weather_ends_h(self) -> int | None:
        """The last horizon at which most of the backtest has a weather forecast, if that is not the last of all."""
        backtests = self._backtests(("model", "=", ENSEMBLE), ("horizon_h", "not in", HOURLY_HORIZONS_H))
        rows = pd.concat(rows[["horizon_h", "basis"]] for _, rows in backtests)
        has_weather = rows["basis"].isin(WEATHER_BASES).groupby(rows["horizon_h"]).mean() > 0.5
        return int(has_weather[has_weather].index.max()) if has_weather.any() and not has_weather.iloc[-1] else None

    @lazy
    def _source(self) -> Model:
        return Model.load(self.lake.weights, self.lake.read("source_models")["model_version"].iloc[0])

    def _backtests(self, *filters: tuple[str, str, object]) -> Iterator[tuple[str, pd.DataFrame]]:
        """Rows with an outcome and the fewest local days. The table is large, so it is read a farm at a time."""
        shown = [("local_days", "=", self.fewest_days), ("actual_mw", ">", -np.inf), *filters]
        for farm_id in self.metrics["farm_id"].unique():
            yield farm_id, self.lake.read("backtest", [("farm_id", "=", farm_id), *shown])

    def records(self) -> dict[str, str]:
        return records_by_farm(self.lake, self.farms)

    def capacities(self) -> dict[str, Markup]:
        """The latest year, by day, of the farms that were short of their nameplate for over a few days of it."""
        if not self.lake.has("availability"):
            return {}
        drawn = {}
        for farm_id, capacity_mw in self.farms["capacity_mw"].items():
            hours = self.lake.read("availability", [("farm_id", "=", farm_id)]).tail(8760).set_index("time")
            if (hours["available_mw"] < capacity_mw).sum() >= _SHORT_H:
                days = hours.drop(columns="farm_id").resample("D")
                drawn[str(farm_id)] = charts.capacity(
                    days.median().assign(power_mw=days["power_mw"].max()), capacity_mw
                )
        return drawn

    def skill(self) -> list[Markup]:
        rows = self.metrics[self.metrics["local_days"] == self.fewest_days]
        mae = rows.pivot_table("mae_pct", "horizon_h", "model")
        skill = 100 * (1 - mae.div(mae[PERSISTENCE], axis=0))
        return [
            charts.lines(
                mae.filter([ENSEMBLE, PERSISTENCE]),
                "Hours ahead",
                "Mean error, % of capacity",
                mark=self.weather_ends_h,
            ),
            charts.lines(skill, "Hours ahead", "Error saved against persistence, %", mark=self.weather_ends_h),
        ]

    def learning_curves(self) -> list[Markup]:
        spans = {"1 h ahead": (1, 1), "2 to 24 h ahead": (2, 24)}
        tables = {name: self.metrics[self.metrics["horizon_h"].between(*span)] for name, span in spans.items()}
        return [
            charts.lines(
                rows.pivot_table("mae_pct", "local_days", "model"), "Days of the farm's own data", f"Error {name}, %"
            )
            for name, rows in tables.items()
            if rows["local_days"].nunique() > 1
        ]

    def ageing(self) -> list[Markup]:
        """The replay's errors, in equal spans of the farms' age."""
        errors = compare_with_frozen(self.lake)
        if errors.empty:
            return []
        first_days = errors["age_days"].min()
        span_days = 7 * math.ceil((errors["age_days"].max() + 1 - first_days) / (7 * _AGE_SPANS))
        errors["age_days"] = first_days + span_days * ((errors["age_days"] - first_days) // span_days + 1)
        tables = {
            str(span): rows.pivot_table("error_pct", "age_days", "model") for span, rows in errors.groupby("ahead")
        }
        drawn = {span: table for span, table in tables.items() if len(table) > 1}
        return [charts.lines(table, "The farm's age, days", f"Error {span} ahead, %") for span, table in drawn.items()]

    def calibration(self) -> tuple[Markup, float]:
        rows = pd.concat(_sides(rows) for _, rows in self._backtests(("model", "=", ENSEMBLE)))
        shares = {}
        for name, part in (("1 h ahead", rows[rows["horizon_h"] == 1]), ("later", rows[rows["horizon_h"] > 1])):
            # Outcomes that equal a quantile, as at zero power, may count on either side of it.
            sides = part[QUANTILE_COLUMNS]
            below = QUANTILES.clip((sides > 0).mean().to_numpy(), (sides >= 0).mean().to_numpy())
            shares[name] = pd.Series(100 * below, 100 * QUANTILES)
        scores = self.metrics[self.metrics["local_days"] == self.fewest_days]
        return charts.reliability(shares), float(weighted_mean(scores, "coverage_90", ["model"])[ENSEMBLE])

    def totals(self) -> pd.DataFrame:
        scores = self.lake.read_or_empty("portfolio_metrics")
        scores = scores[(scores["kind"] == "portfolio") & (scores["local_days"] == self.fewest_days)]
        scores = scores[scores[["loss", "climatology_loss"]].any(axis=1)]  # an event that was neither seen nor foreseen
        losses = scores[list(_LOSSES)].rename(columns=_LOSSES).map(in_decimals)
        covered = scores["coverage_90"].map("{:.0%}".format, na_action="ignore").fillna("")
        return pd.concat(
            [scores["name"].rename("Total"), scores["measure"].rename("Of"), losses, covered.rename("In the 90% band")],
            axis=1,
        )

    @property
    def has_pool(self) -> bool:
        return bool(self._source.pool)

    def references(self) -> pd.DataFrame:
        return compare_with_references(self.lake)

    def costs(self) -> list[dict[str, Any]]:
        """For each test, its small print and each subject's months. Totals come first."""
        return [
            {
                "test": test,
                "small_print": small_print(costs),
                "subjects": [(name, by_month(rows)) for (_, name), rows in _totals_first(costs)],
            }
            for test, costs in costs_by_test(self.lake).items()
        ]

    def missing_inputs(self) -> list[MissingInput]:
        return missing_inputs(self._histories.values(), self._source.ensemble.blends)

    def leaderboard(self) -> dict[int, pd.DataFrame]:
        tables = standings(self.lake.read_or_empty("leaderboard"))
        return {horizon_h: table.rename(index=model_in_words) for horizon_h, table in tables.items()}

    def site_wind(self) -> list[Markup]:
        scores = self.lake.read_or_empty("site_wind_scores")
        if scores.empty:
            return []
        scores = pd.concat([scores, scores[scores["selected"]].assign(method="selected")])
        rmse_ms = scores.pivot_table("rmse_ms", "horizon_h", "method")
        if len(rmse_ms) < 2 or not rmse_ms.drop(columns=PERSISTENCE, errors="ignore").round(3).any(axis=None):
            return []  # as where the wind that a farm gives is the forecast itself
        return [charts.lines(rmse_ms, "Hours ahead", "Error in wind speed, m/s", logarithmic=True)]

    def maps(self) -> list[Markup]:
        farms = self.farms.merge(self.lake.read("source_farms"), on="farm_id").merge(
            self.lake.read("farm_profiles"), on="farm_id"
        )
        farms["part"] = np.select([farms["selected"], farms["is_target"]], ["source", "target"], "other")
        views = [
            ("longitude", "latitude", "Degrees east", "Degrees north"),
            ("speed_mean_ms", "capacity_factor", "Mean wind, m/s", "Mean power, share of capacity"),
        ]
        placed = {view: farms.dropna(subset=view[:2]) for view in views}
        return [charts.farm_map(rows, *view) for view, rows in placed.items() if len(rows)]

    @property
    def has_regimes(self) -> bool:
        return not self.lake.read_or_empty("regimes").empty

    def q_grid(self) -> tuple[pd.DataFrame, "pd.Series[Any]"]:
        grid = self.lake.read("regime_search")
        table = grid.pivot_table("q", "period_h", "n_regimes").rename(index="{} h".format, columns="{} regimes".format)
        return table, grid[grid["selected"]].iloc[0]

    def regime_view(self) -> Markup:
        from sklearn.manifold import TSNE

        periods = self.lake.read("regimes")
        periods = periods.sample(min(len(periods), _TSNE_PERIODS), random_state=0)
        tsne = TSNE(perplexity=min(30, len(periods) / 4), max_iter=400, random_state=0, n_jobs=1)
        x, y = tsne.fit_transform(np.stack(list(periods["latent"]))).T
        return charts.clusters(periods.assign(x=x, y=y))

    def regimes(self) -> list[dict[Any, Any]]:
        periods = self.lake.read("regimes")
        groups = periods.groupby("regime")
        means = groups[["speed_mean_ms", "speed_std_ms", "u_mean_ms", "v_mean_ms", "capacity_factor"]].mean()
        return [
            row | {"words": _in_words(row)}
            for row in means.assign(share=groups.size() / len(periods)).reset_index().to_dict("records")
        ]

    def regimes_met(self) -> tuple[pd.DataFrame, dict[str, str]]:
        """Hours by farm and regime, at the targets and wherever some are still to come, with a sentence on those."""
        met = self.lake.read_or_empty("regimes_met")
        to_come = met[~met["is_met"] & met["farm_id"].isin(self.farms.index)]
        shown = met[met["farm_id"].isin([*self.farms.index[self.farms["role"] == "target"], *to_come["farm_id"]])]
        sentences = {}
        for farm_id, rows in to_come.groupby("farm_id"):
            share = rows["usual_share"].sum()
            usual = f", which make up {share:.0%} of the fleet's hours" if share else ""
            sentences[str(farm_id)] = ", ".join(map(str, rows["regime"])) + usual
        return shown.pivot_table("hours", "farm_id", "regime"), sentences

    def error_by_regime(self) -> pd.DataFrame:
        """At 1 h, with the serving fit's regimes so that the numbers mean the same all through the report."""
        tables = []
        regime_map = self._source.regime_map
        for farm_id, rows in self._backtests(("horizon_h", "=", 1), ("model", "in", [ENSEMBLE, PERSISTENCE])):
            if rows.empty or regime_map is None:
                continue
            farm = self._histories[farm_id].with_best_wind()
            error_pct = 100 * (rows["power_mw"] - rows["actual_mw"]).abs() / farm.capacity_mw
            tables.append(
                rows[["farm_id", "model"]].assign(
                    error_pct=error_pct, regime=regime_map.regimes_at(farm, hours_of(rows["issue_time"]))
                )
            )
        if not tables:
            return pd.DataFrame()
        errors = pd.concat(tables).query("regime >= 0")
        errors["farm_id"] = errors["farm_id"].mask(errors["model"] == PERSISTENCE, "\uffff")  # sorts last
        return errors.pivot_table("error_pct", "farm_id", "regime").rename(index={"\uffff": "Persistence, all farms"})

    def reliance(self) -> pd.DataFrame:
        """Inputs by regimes, for the best-informed task at 1 h."""
        member = self._source.ensemble.members.get("regime_gp")
        models = member.models if isinstance(member, RegimeGP) else {}
        experts = next((models[task.name] for task in TASKS if task.max_reach_h == 1 and task.name in models), None)
        if not isinstance(experts, TaskExperts):
            return pd.DataFrame()
        table = 100 * experts.reliance()
        if table.empty:
            return table
        top = table.loc[table.max(axis=1).nlargest(12).index]
        return top.rename(index=INPUTS | {name: f"the weather's latent value {name[-1]}" for name in LATENTS})

    def quality(self) -> pd.DataFrame:
        shares = 100 * self.lake.read_or_empty("data_quality").groupby("farm_id")[list(FLAGS)].mean()
        return shares.rename(columns=lambda name: name.replace("_", " "))


def _totals_first(costs: pd.DataFrame) -> Any:
    return costs.groupby([costs["kind"] == "farm", "name"])


def _sides(backtest: pd.DataFrame) -> pd.DataFrame:
    """Whether each quantile lies above its outcome (1), on it (0) or below it (-1)."""
    margins_mw = backtest[QUANTILE_COLUMNS].sub(backtest["actual_mw"], axis=0)
    return margins_mw.apply(np.sign).astype("int8").assign(horizon_h=backtest["horizon_h"])


def _in_words(regime: dict[Any, Any]) -> str:
    speed_ms = regime["speed_mean_ms"]
    u_ms = regime["u_mean_ms"]
    v_ms = regime["v_mean_ms"]
    strength = ("Light", "Moderate", "Fresh", "Strong")[np.digitize(speed_ms, [5.5, 8.5, 12])]
    manner = ", changeable" if regime["speed_std_ms"] > 0.17 * speed_ms else ""
    if np.isnan(u_ms):
        return f"{strength}{manner} wind"
    if np.hypot(u_ms, v_ms) < 0.6 * speed_ms:
        return f"{strength}{manner} wind from no one direction"
    return f"{strength}{manner} wind from the {_COMPASS[round(float(direction_rad(u_ms, v_ms)) / (np.pi / 4)) % 8]}"
