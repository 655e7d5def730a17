import io
from typing import NamedTuple

import pandas as pd
import pytest

from wind_assets.cli import main


class Exported(NamedTuple):
    status: int
    out: str
    err: str

    @property
    def table(self):
        assert self.status == 0, self.err
        return pd.read_csv(io.StringIO(self.out))


@pytest.fixture
def exported(capsys):
    def exported(root, *flags):
        capsys.readouterr()
        status = main(["export", "--lake", str(root), *map(str, flags)])
        return Exported(status, *capsys.readouterr())

    return exported
