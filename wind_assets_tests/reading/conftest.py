import pytest

from wind_assets.reading.folder import read_file
from wind_assets.reading.samples import FarmFacts
from wind_assets.settings.file_rules import FileRule


@pytest.fixture
def read(tmp_path):
    """Reads text or bytes as a file. Options are those of a `[[files]]` rule."""

    def read(content, capacity_mw=None, zone=None, place=None, **rule):
        path = tmp_path / "export.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_file(path, FarmFacts(capacity_mw, zone, place), [FileRule(**rule)])[0]

    return read
