"""The model that the simulated fleet teaches. It is learned once for a release and its settings, and then cached."""

import hashlib
import logging
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import pandas as pd
from filelock import FileLock

from wind_assets.core.files import cache_folder, digest_of, write_atomically
from wind_assets.errors import LakeError
from wind_assets.models.model import Model
from wind_assets.regimes.profiles import profile_farms
from wind_assets.regimes.selection import farms_where, select_sources
from wind_assets.settings import Settings

log = logging.getLogger(__name__)

_PACKAGE = Path(__file__).parents[1]
_CODE = ("core", "data", "availability", "regimes", "models")
_VERSION_FILE = "version.txt"
_SCORES_FILE = "scores.parquet"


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
        return _learn(settings)
    with lock:
        with suppress(OSError, ValueError, LakeError):  # absent or damaged, and so learned again
            return Model.load(folder, (folder / _VERSION_FILE).read_text()), pd.read_parquet(folder / _SCORES_FILE)
        model, scores = _learn(settings)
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


def _learn(settings: Settings) -> tuple[Model, pd.DataFrame]:
    """By the steps that any pool goes through: profiles, sources, regimes and the source model."""
    # Late, as they take seconds to import, and most nights learn no source.
    from wind_assets.data.varied_fleet import varied_fleet
    from wind_assets.regimes.learning import learn_regimes

    log.info("Learning from %d simulated farms. This is done once, and cached", settings.models.simulated_farms)
    fleet = varied_fleet(settings.models.simulated_farms, settings.seed)
    pool = fleet.histories
    roles = select_sources(fleet.farms, profile_farms(pool.values()), settings.selection, settings.seed)
    regime_map = learn_regimes(farms_where(roles, "selected", pool), settings)
    model, scores = Model.learn(pool, regime_map, settings.models, settings.seed)
    # Its farms are nobody's neighbours, and its hours are before any real one.
    return replace(model, pool=(), last_hour=0), scores.reset_index(drop=True)
