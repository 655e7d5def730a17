from importlib import import_module

import pytest


@pytest.mark.parametrize(
    "path",
    [
        "cli.main",
        "data.folder.read_fleet",
        "definitions.defs",
        "defs.registry._load_pyfunc",
        "errors.InputError",
        "lake.store.Lake",
        "models.ensemble.FORECASTERS",
        "models.forecaster.Forecaster",
        "models.per_task.PerTask",
        "serving.experts.expert_inputs",
        "serving.experts.load_expert",
        "settings.load_settings",
        "storable.Storable",
    ],
)
def test_a_released_import_path_works(path):
    module, _, name = path.rpartition(".")
    assert hasattr(import_module(f"wind_assets.{module}"), name)
