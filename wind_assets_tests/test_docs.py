import re
import subprocess
import sys

import duckdb
import pytest

from wind_assets.definitions import defs
from wind_assets.lake.dictionary import data_dictionary
from wind_assets.settings.reference import settings_page
from wind_assets_tests.support import REPOSITORY

PAGES = {"data-dictionary.md": data_dictionary, "settings.md": settings_page}


@pytest.mark.parametrize("name", PAGES)
def test_generated_pages_are_current(name):
    assert (REPOSITORY / "docs" / name).read_text() == PAGES[name](), "run `make docs`"


@pytest.mark.parametrize(
    "page", [REPOSITORY / "README.md", *sorted((REPOSITORY / "docs").glob("*.md"))], ids=lambda page: page.name
)
def test_links_lead_somewhere(page):
    links = re.findall(r"\]\((?!http)([^)#]+)", page.read_text())
    assert [link for link in links if not (page.parent / link).exists()] == []


@pytest.mark.parametrize(
    "example",
    re.findall(r"```(python|sql)\n(.*?)```", (REPOSITORY / "docs/analysts.md").read_text(), re.S),
    ids=lambda example: example[0],
)
def test_the_analysts_examples_give_rows(example, lake, tmp_path, monkeypatch):
    (tmp_path / "data_lake").symlink_to(lake.root)
    monkeypatch.chdir(tmp_path)
    language, code = example
    if language == "sql":
        assert len(duckdb.sql(code).df()) > 0
    else:
        exec(code, {"print": (printed := []).append})
        assert len(printed[-1]) > 0


@pytest.mark.slow
def test_the_tutorial_runs(tmp_path):
    blocks = re.findall(r"```python\n(.*?)```", (REPOSITORY / "docs/tutorial.md").read_text(), re.S)
    printed = subprocess.check_output([sys.executable, "-c", "\n".join(blocks)], cwd=tmp_path, text=True)

    next_hour_mw = dict(re.findall(r"(?m)^(ensemble|persistence) +([\d.]+)", printed))
    assert float(next_hour_mw["ensemble"]) < float(next_hour_mw["persistence"])
    assert "<FleetModel: serves 3 farms" in printed
    assert (tmp_path / "forecast.png").stat().st_size > 10_000


def test_the_architecture_names_real_modules_and_every_package_and_asset():
    names = set(re.findall(r"`([^`\n]+)`", (REPOSITORY / "docs/architecture.md").read_text()))
    package = REPOSITORY / "wind_assets"
    paths = {name for name in names if name.endswith((".py", "/")) and not name.startswith(("_", "wind_assets"))}

    assert {path for path in paths if not (package / path).exists()} == set()
    assert {path.stem for path in package.glob("[a-z]*")} - names <= {"py"}
    assert {key.to_user_string() for key in defs.resolve_asset_graph().get_all_asset_keys()} <= names
