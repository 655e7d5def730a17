"""What `pyproject.toml` declares is enough."""

import importlib.metadata
import os
import re
import subprocess
import sys
import tomllib
from itertools import chain

import pytest

from wind_assets_tests.support import REPOSITORY

PROJECT = tomllib.loads((REPOSITORY / "pyproject.toml").read_text())["project"]


def name_of(requirement):
    return re.match(r"[\w.-]+", requirement)[0].lower().replace("_", "-")


def test_every_imported_library_is_declared():
    declared = set(map(name_of, chain(PROJECT["dependencies"], *PROJECT["optional-dependencies"].values())))
    text = "\n".join(path.read_text() for path in (REPOSITORY / "wind_assets").rglob("*.py"))
    imported = set(re.findall(r"(?m)^ *(?:from (\w+)[\w.]* import|import (\w+)(?:[\w.]*)(?: as \w+)?$)", text))
    modules = set(chain(*imported)) - set(sys.stdlib_module_names) - {"", "wind_assets", "distributed", "chronos"}
    distributions = importlib.metadata.packages_distributions()

    assert {module for module in modules if not declared & set(map(name_of, distributions[module]))} == set()


@pytest.mark.slow
def test_files_are_read_at_the_lower_bounds_of_pandas_and_pyarrow(tmp_path):
    bounded = (one for one in PROJECT["dependencies"] if name_of(one) in ("pandas", "pyarrow"))
    lowest = [one.split(",")[0].replace(">=", "==") for one in bounded]
    libraries = tmp_path / "libraries"
    subprocess.run([sys.executable, "-m", "pip", "install", "-q", "--no-deps", "-t", libraries, *lowest], check=True)
    environment = os.environ | {"PYTHONPATH": os.pathsep.join([str(libraries), str(REPOSITORY)])}

    def python(*arguments):
        done = subprocess.run([sys.executable, *arguments], cwd=REPOSITORY, env=environment, capture_output=True)
        assert done.returncode == 0, done.stdout.decode()[-3000:]
        return done.stdout.decode()

    assert python("-c", "import pandas, pyarrow; print(pandas.__file__, pyarrow.__file__)").count(str(libraries)) == 2
    python("-m", "pytest", "-q", "-m", "not slow", f"--basetemp={tmp_path / 'tests'}", "wind_assets_tests/reading")
