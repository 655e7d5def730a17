import shutil
import subprocess
import sys

import pandas as pd
import pytest
from playwright.sync_api import sync_playwright

from wind_assets.cli import main
from wind_assets.report.page import write_report, write_view
from wind_assets.report.sections import Sections
from wind_assets.report.view import View
from wind_assets.settings.sections import MarketSettings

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
        counts = {name: page.locator(f"#{name} svg").count() for name in ("skill", "farms", "regimes")}
        assert counts == {"skill": 8, "farms": 2, "regimes": 1}
        assert page.locator("table").count() == 10
        assert "Power is simulated" in page.inner_text("body")
        page.set_viewport_size({"width": 1024, "height": 800})
        assert page.locator("#regimes .grid .scroll").evaluate("table => table.scrollWidth - table.clientWidth") == 0
        for width in (1280, 360):
            page.set_viewport_size({"width": width, "height": 800})
            assert page.evaluate("document.documentElement.scrollWidth") == width
            assert min(chart.bounding_box()["width"] for chart in page.locator("figure svg, #chart").all()) > 300
    assert (requests, problems) == ([url], [])


def test_the_report_does_not_make_a_night_import_torch():
    code = "import sys, wind_assets.report.sections; print('torch' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "False\n"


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


@pytest.mark.skipif(not CHROMIUM, reason="Chromium is not installed")
def test_after_an_hourly_forecast_a_reader_picks_a_farm_and_reads_a_value(own_lake, own_folder):
    name = "</script><img src=x onerror=alert(1)>"
    farms = pd.read_csv(own_folder / "farms.csv").assign(portfolio=[name, name, None, None], timezone="Asia/Tokyo")
    farms.to_csv(own_folder / "farms.csv", index=False)
    assert main(["forecast", "--at", "2024-02-25T06:00", "--data", str(own_folder), "--lake", str(own_lake.root)]) == 0
    row = own_lake.read("forecasts").query("farm_id == 'simulated_04' and issue_time.dt.day == 25 and horizon_h == 12")
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=CHROMIUM).new_page(offline=True)
        page.goto((own_lake.root / "report" / "index.html").as_uri())
        assert "Issued 2024-02-25 06:00" in page.inner_text("body")
        assert page.locator("#skill svg").count() == 8, "the rest stays"
        assert page.locator("#subject option").all_inner_texts()[:2] == ["The whole fleet", name]
        assert page.input_value("#subject") == "0"
        assert "simulated_02: no power reading" in page.inner_text("#attention")

        def hovered(horizon_h, hours_behind=24):
            area = page.locator("#chart .nsewdrag").bounding_box()
            along = (hours_behind + horizon_h) / (hours_behind + 48)
            page.mouse.move(area["x"] + along * area["width"], area["y"] + 150, steps=3)
            page.wait_for_timeout(300)
            return page.locator("#chart .hoverlayer").text_content()

        page.select_option("#subject", label="simulated_04")
        assert f"Forecast : {row['power_mw'].round(1).item():g} MW" in hovered(12)
        page.select_option("#zone", "Asia/Tokyo")
        assert "Mon 26 Feb, 03:00" in hovered(12)
        page.select_option("#past", "daily")
        assert all(word in hovered(-10, hours_behind=168) for word in ("Past forecast", "What happened"))

        assert "What happened" not in hovered(2, hours_behind=168), "a nearby hour's value is not this hour's"
        hovered(-10, hours_behind=168)

        before = page.evaluate("chart.layout.xaxis.range")
        page.mouse.down()
        hovered(20, hours_behind=168)
        page.mouse.up()
        page.wait_for_function("first => chart.layout.xaxis.range[0] > first", arg=before[0])
        page.click("#attention button >> text=simulated_02")
        assert "weather only" in page.inner_text("#note")


def test_a_chart_with_nothing_to_show_is_left_out_and_the_end_of_the_weather_is_told(own_lake):
    assert Sections(own_lake).weather_ends_h is None
    own_lake.write("metrics", own_lake.read("metrics").query("local_days == 14"))
    own_lake.write("site_wind_scores", own_lake.read("site_wind_scores").assign(rmse_ms=0.0))
    backtest = own_lake.read("backtest")
    own_lake.write("backtest", backtest.assign(basis=backtest["basis"].mask(backtest["horizon_h"] > 24, "no_nwp")))
    page = write_report(own_lake).read_text(encoding="utf-8")
    assert "The weather forecast ends after 24 hours" in page
    assert not any(title in page for title in ("own data help?", "How good is the wind forecast?"))


def test_a_farm_with_no_readings_does_not_blank_the_fleets(lake, settings):
    observations = lake.read("observations").query("farm_id != 'simulated_04'")
    [total, *_] = View(lake, lake.read("farms"), observations, [], settings).data()["subjects"]
    last_hour = observations[observations["time"] == observations["time"].max()]
    assert total["actual"][-1] == pytest.approx(last_hour["power_mw"].sum(), abs=0.1)
    assert "leaves out simulated_04" in total["note"]


def test_a_page_of_one_piece_stays_within_reach_until_the_next_training(own_lake, settings):
    for part in own_lake.state.folder.glob("report_*"):
        part.unlink()
    own_lake.write_document("index.html", "as released")
    page = write_view(own_lake, View(own_lake, own_lake.read("farms"), own_lake.read("observations"), [], settings))
    assert '<a href="training.html">' in page.read_text(encoding="utf-8")
    assert page.with_name("training.html").read_text() == "as released"
    write_report(own_lake)
    assert list(page.parent.glob("*.html")) == [page]


def test_a_farm_that_falls_silent_does_not_blank_the_fleets_past(lake, settings):
    observations = lake.read("observations").query("farm_id != 'simulated_04' or time < '2024-02-22T00:00Z'")
    [total, *_] = View(lake, lake.read("farms"), observations, [], settings).data()["subjects"]
    assert total["actual"][-1] is not None
    assert total["unread"][-1] == 1
    assert "lacks simulated_04" in total["note"]


def test_a_day_is_shown_in_the_zone_that_it_was_made_for(lake, settings):
    moved = settings.model_copy(update={"market": MarketSettings(timezone="Asia/Tokyo")})
    assert View(lake, lake.read("farms"), lake.read("observations"), [], moved).data()["dayZone"] == "UTC"
