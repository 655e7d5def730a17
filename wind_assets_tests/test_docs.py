import re

import duckdb
import pytest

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
