"""Learning the source model from the user's pool, and from the simulated fleet where the pool cannot teach."""

import hashlib
import logging
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import pandas as pd
from filelock import FileLock

from wind_assets.core.files import cache_folder, digest_of, write_atomically
from wind_assets.errors import LakeError
from wind_assets.fleet.prepared import PreparedFarms, histories_of, prepare_farms
from wind_assets.models.ensemble import Ensemble
from wind_assets.models.features.tasks import TASKS
from wind_assets.models.long_range import LongRange
from wind_assets.models.long_range.fading import simulated_fading
from wind_assets.models.model import Model
from wind_assets.models.site.site import Site
from wind_assets.models.site.wind.choice import SiteWind
from wind_assets.models.within_hour_learning import learn_within_hour
from wind_assets.regimes.clustering import RegimeMap
from wind_assets.regimes.profiles import profile_farms
from wind_assets.regimes.selection import farms_where, select_sources
from wind_assets.settings import Settings

log = logging.getLogger(__name__)

_PACKAGE = Path(__file__).parents[1]
_CODE = ("core", "fleet", "simulation", "regimes", "models")
_VERSION_FILE = "version.txt"
_SCORES_FILE = "scores.parquet"
_DAYS_TO_STAND_ALONE = 365


def simulated_model(settings: Settings) -> tuple[Model, pd.DataFrame]:
    """The model, and its held-out scores as `Model.learn` gives them."""
    settings = Settings(
        seed=settings.seed,
        selection=settings.selection,
        regimes=settings.regimes,
        models=settings.models.model_copy(update={"challengers": (), "use_reference": False}),
    )
    try:
        folder = cache_folder() / _key(settings)
        folder.mkdir(parents=True, exist_ok=True)
        lock = FileLock(folder / ".lock").acquire()
    except (OSError, RuntimeError) as error:  # the latter where there is no home folder
        log.warning("The simulated fleet's model cannot be cached (%s). XDG_CACHE_HOME can name another place", error)
        return _learn_simulated(settings)
    with lock:
        with suppress(OSError, ValueError, LakeError):  # absent or damaged, and so learned again
            return Model.load(folder, (folder / _VERSION_FILE).read_text()), pd.read_parquet(folder / _SCORES_FILE)
        model, scores = _learn_simulated(settings)
        try:
            _store(folder, model, scores)
        except OSError as error:
            log.warning("%s: the simulated fleet's model was not cached (%s)", folder, error)
        return model, scores


def _key(settings: Settings) -> str:
    code = digest_of(path for package in _CODE for path in sorted((_PACKAGE / package).rglob("*.py")))
    return hashlib.sha256((code + settings.model_dump_json()).encode()).hexdigest()[:16]


def _store(folder: Path, model: Model, scores: pd.DataFrame) -> None:
    version = model.save(folder)
    write_atomically(folder / _SCORES_FILE, scores.to_parquet)
    write_atomically(folder / _VERSION_FILE, lambda draft: draft.write_text(version))


def _learn_simulated(settings: Settings) -> tuple[Model, pd.DataFrame]:
    """By the steps that any pool goes through: profiles, sources, regimes and the source model."""
    # Late, as they take seconds to import, and most nights learn no source.
    from wind_assets.regimes.search import learn_regimes
    from wind_assets.simulation.varied_fleet import varied_fleet

    log.info("Learning from %d simulated farms. This is done once, and cached", settings.models.simulated_farms)
    fleet = varied_fleet(settings.models.simulated_farms, settings.seed)
    pool = fleet.histories
    roles = select_sources(fleet.farms, profile_farms(pool.values()), settings.selection)
    regime_map = learn_regimes(farms_where(roles, "selected", pool), settings)
    model, scores = Model.learn(prepare_farms(pool), regime_map, settings.models, settings.seed)
    # Its farms are nobody's neighbours, and its hours are before any real one and in no real season.
    assert model.long_range
    long_range = LongRange(model.long_range.climate.without_seasons(), simulated_fading(settings.seed))
    return replace(model, pool=(), last_hour=0, long_range=long_range), scores.reset_index(drop=True)


def learn_source(
    pool: PreparedFarms,
    regime_map: RegimeMap | None,
    settings: Settings,
    winds: Mapping[str, SiteWind] | None = None,
    *,
    within_hour: bool = False,
) -> tuple[Model, pd.DataFrame]:
    """The model and its held-out scores: on the pool or, with an empty one, on the simulated fleet.

    `within_hour` is for a fleet in which any farm has fine readings, in the pool or not.
    """
    model, scores = _learn(pool, regime_map, settings, winds)
    if within_hour:
        model = replace(model, within_hour=learn_within_hour(model, pool, settings.seed))
    return replace(model, uses_reference=settings.models.use_reference), scores


def _learn(
    pool: PreparedFarms, regime_map: RegimeMap | None, settings: Settings, winds: Mapping[str, SiteWind] | None
) -> tuple[Model, pd.DataFrame]:
    if not pool:
        simulated, scores = simulated_model(settings)
        alone = Ensemble(members={}, blends={}).helped_by(simulated.ensemble, {})
        return replace(simulated, ensemble=alone), scores

    own, scores = Model.learn(pool, regime_map, settings.models, settings.seed, winds)
    farms = histories_of(pool).values()
    power_share = _share_after(sum(len(farm.power_hours) for farm in farms))
    weather_share = _share_after(sum(len(farm.power_hours) * farm.forecast_share(farm.power_hours) for farm in farms))
    if not settings.models.simulated_farms or weather_share == 0:
        return own, scores

    simulated, _ = simulated_model(settings)
    shares = {task.name: weather_share if task.uses_weather else power_share for task in TASKS}
    prior = replace(own.prior, simulated=simulated.prior, simulated_shares=(power_share, weather_share))
    assert own.long_range
    assert simulated.long_range
    climate = own.long_range.climate.towards(simulated.long_range.climate, power_share)
    helped = replace(
        own,
        long_range=replace(own.long_range, climate=climate),
        prior=prior,
        site=Site.unknown(prior),
        ensemble=own.ensemble.helped_by(simulated.ensemble, shares),
        # A challenger competes on what it has learned, and is helped only where it has learned nothing.
        challengers={
            name: challenger.helped_by(simulated.ensemble, {}) for name, challenger in own.challengers.items()
        },
    )
    return helped, scores


def _share_after(real_hours: float) -> float:
    """The simulated fleet's share, which falls to a half within four months of one real farm, and to 0 in a year."""
    return max(1 - real_hours / (24 * _DAYS_TO_STAND_ALONE), 0.0) ** 2
