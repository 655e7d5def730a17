import pytest

from wind_assets.defs.launch import open_instance
from wind_assets.defs.project import Project


@pytest.fixture
def instance(own_folder, own_lake, monkeypatch):
    monkeypatch.setenv("WIND_DATA", str(own_folder))
    monkeypatch.setenv("WIND_LAKE", str(own_lake.root))
    with open_instance(Project(own_lake)) as instance:
        yield instance
