"""`make bench-study`: the published study on `era5` over three seeds, and whether its choices are stable."""

import argparse
from dataclasses import replace
from pathlib import Path

import numpy as np

from benchmarks.pages import write_rows
from wind_assets.evaluation.study.experiment import study_sources, study_targets
from wind_assets.evaluation.study.tables import over_seeds
from wind_assets.fleet.fleet import Fleet
from wind_assets.reading.folder import read_fleet
from wind_assets.regimes.search import learn_regimes
from wind_assets.regimes.selection import farms_where
from wind_assets.service.sources import choose_roles
from wind_assets.settings import Settings, load_settings

_PAPERS_CELL = (6, 8)
_STUDY = {"seeds": (42, 63, 84), "fractions": (0.2, 0.5)}


def choices(fleet: Fleet, settings: Settings) -> tuple[list[str], tuple[int, int]]:
    """The sources, and the cell of the grid."""
    sources = farms_where(choose_roles(fleet.farms, fleet.histories, settings), "selected", fleet.histories)
    regime_map = learn_regimes(sources, settings)
    return list(sources), (regime_map.encoder.period_h, len(regime_map.centroids))


def nudged(fleet: Fleet) -> Fleet:
    """With every reading changed by about one part in a million."""
    values = fleet.observations.select_dtypes("float")
    values *= np.random.default_rng(0).normal(1, 1e-6, values.shape)
    return replace(fleet, observations=fleet.observations.assign(**values))


def study_rows(fleet: Fleet, cell: tuple[int, int], settings: Settings) -> list[dict[str, str]]:
    roles = choose_roles(fleet.farms, fleet.histories, settings)
    sources, targets = (farms_where(roles, flag, fleet.histories) for flag in ("selected", "is_target"))
    results = study_sources(sources, cell, settings)
    libraries = {(scores["seed"].iloc[0], scores["split"].iloc[0]): library for library, scores in results}
    table = over_seeds(study_targets(targets, libraries, settings.study)).unstack().rename(columns="{:.0f}%".format)
    name = f"{cell[0]} h, {cell[1]} regimes"
    return [{"Cell": name, "Split": split, "Model": model, **row} for (split, model), row in table.iterrows()]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder that holds the fleets")
    folder = parser.parse_args().data / "era5"
    settings = load_settings(folder, {"study": _STUDY})
    fleet = read_fleet(folder, settings)
    sources, cell = choices(fleet, settings)
    print(f"Sources: {', '.join(sources)}. Cell: {cell}.", flush=True)
    is_stable = choices(nudged(fleet), settings) == (sources, cell)
    print(f"After a change of one part in a million: {'the same' if is_stable else 'OTHERS'}", flush=True)
    for one in dict.fromkeys([cell, _PAPERS_CELL]):
        write_rows("docs/study.md", "study", study_rows(fleet, one, settings), n_keys=3)


if __name__ == "__main__":
    main()
