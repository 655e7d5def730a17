"""The paper's Tables 1 to 5 for any fleet, as Markdown."""

import pandas as pd

from wind_assets.evaluation.scores import weighted_mean
from wind_assets.regimes.q_score import Q_WEIGHTS

HINDCAST = (
    "**Hindcast.** As published, the latent vector encodes the whole period, the predicted hour included. "
    "These are not forecast errors: `metrics` has those."
)


def by_fraction(study: pd.DataFrame) -> pd.DataFrame:
    """MAE by split, model and `percent` of local data."""
    scores = study.assign(percent=(100 * study["fraction"]).round())
    return weighted_mean(scores, "mae_pct", ["split", "model", "percent"]).reset_index(name="mae_pct")


def headline(study: pd.DataFrame) -> str:
    """With several seeds, each figure is their mean and their standard deviation."""
    if study.empty:
        return "The study is empty: it needs wind at the sources, and enough wind and power at a target."
    table = over_seeds(study).unstack().rename(columns="{:.0f}%".format).reset_index()
    return f"Study MAE in % of capacity. {HINDCAST}\n\n{table.to_markdown(index=False, disable_numparse=True)}"


def over_seeds(study: pd.DataFrame) -> "pd.Series[str]":
    """The MAE in words, by split, model and `percent` of local data."""
    seeds = pd.concat(by_fraction(rows) for _, rows in study.groupby("seed"))
    errors = seeds.groupby(["split", "model", "percent"])["mae_pct"]
    spreads = errors.std().map(lambda std: "" if pd.isna(std) else f" ± {std:.2f}")
    return errors.mean().map("{:.2f}".format) + spreads


def paper_tables(study: pd.DataFrame, study_sources: pd.DataFrame, regime_search: pd.DataFrame) -> str:
    kinds = ", ".join(sorted(set(study_sources["power_kind"])))
    parts = ["# The published study", HINDCAST, f"Power: {kinds}. MAE is in % of capacity. Regime 0 is the calmest."]
    for split, sources in study_sources.groupby("split"):
        parts += [f"## The {split} split (hindcast)", "### Table 1: source farms, 4:1 test, MAE", _sources(sources)]
        targets = study[study["split"] == split]
        if targets.empty:
            continue
        parts += ["### Table 2: transfer, MAE (R²)", _by_regime(targets, "transfer")]
        for farm_id, farm in targets.groupby("farm_id"):
            parts += [
                f"### Table 3: transfer to `{str(farm_id).replace('`', '')}`, MAE (R²)",
                _by_regime(farm, "transfer"),
            ]
        parts += ["### Table 5: from scratch, MAE (R²)", _by_regime(targets, "scratch")]
    parts.append("## Table 4: Q and its parts, by period length and number of regimes")
    for part in ["q", *Q_WEIGHTS]:
        grid = regime_search.pivot_table(index="period_h", columns="n_regimes", values=part)
        parts += [f"### {part}", grid.to_markdown(floatfmt=("g", *[".3f"] * grid.shape[1]))]
    return "\n\n".join(parts) + "\n"


def _sources(scores: pd.DataFrame) -> str:
    scores = pd.concat([scores, scores.assign(regime="all")])
    table = weighted_mean(scores, "mae_pct", ["regime", "model"]).unstack()
    test_rows = scores[scores["model"] == "gp"].groupby("regime")["n"].sum() // scores["seed"].nunique()
    return table.assign(test_rows=test_rows.astype(str)).to_markdown(floatfmt=".2f")


def _by_regime(scores: pd.DataFrame, model: str) -> str:
    own = scores[scores["model"] == model]
    lines = pd.concat(
        [own.assign(regime=own["regime"].map("{:2d}".format)), scores.assign(regime="all, " + scores["model"])]
    )
    mae = weighted_mean(lines, "mae_pct", ["regime", "fraction"])
    r2 = weighted_mean(lines, "r2", ["regime", "fraction"])
    cells = mae.map("{:.2f}".format) + r2.reindex(mae.index).map(" ({:.2f})".format)
    return cells.unstack(fill_value="").rename(columns="{:.0%}".format).to_markdown()
