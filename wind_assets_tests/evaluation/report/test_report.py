import shutil

import pytest
from playwright.sync_api import sync_playwright

from wind_assets.evaluation.report.page import write_report
from wind_assets.evaluation.report.sections import Sections

CHROMIUM = shutil.which("chromium") or shutil.which("google-chrome")


@pytest.mark.skipif(not CHROMIUM, reason="Chromium is not installed")
def test_the_report_opens_offline_with_its_charts_and_fits_a_phone(lake):
    url, requests, problems = (lake.root / "report" / "index.html").as_uri(), [], []
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=CHROMIUM).new_page(offline=True)
        page.on("request", lambda request: requests.append(request.url))
        page.on("console", lambda message: problems.append(message.text))
        page.on("pageerror", problems.append)
        page.goto(url)
        counts = {name: page.locator(f"#{name} svg").count() for name in ("forecasts", "skill", "farms", "regimes")}
        assert counts == {"forecasts": 4, "skill": 8, "farms": 2, "regimes": 1}
        assert page.locator("table").count() == 6
        assert "Power is simulated" in page.inner_text("body")
        page.set_viewport_size({"width": 1024, "height": 800})
        assert page.locator("#regimes .grid .scroll").evaluate("table => table.scrollWidth - table.clientWidth") == 0
        for width in (1280, 360):
            page.set_viewport_size({"width": width, "height": 800})
            assert page.evaluate("document.documentElement.scrollWidth") == width
            assert min(chart.bounding_box()["width"] for chart in page.locator("svg").all()) > 300
    assert (requests, problems) == ([url], [])


def test_the_coverage_shown_is_that_of_the_backtest(lake):
    rows = (
        lake.read("backtest").query("model == 'ensemble' and local_days == local_days.min()").dropna(subset="actual_mw")
    )
    covered = rows["actual_mw"].between(rows["q05_mw"], rows["q95_mw"])
    assert Sections(lake).calibration()[1] == pytest.approx(covered.mean())


def test_a_target_that_has_left_the_fleet_is_not_scored(own_lake):
    farms = own_lake.read("farms")
    own_lake.write("farms", farms[~farms["farm_id"].isin(own_lake.read("metrics")["farm_id"])])
    assert "There is no backtest yet" in write_report(own_lake).read_text(encoding="utf-8")
