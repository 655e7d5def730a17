"""The top of the report, as a reader uses it: with the keyboard, with Back, and on a phone."""

import re
import shutil

import pandas as pd
import pytest
from playwright.sync_api import sync_playwright

from wind_assets.core.hours import hour_of

CHROMIUM = shutil.which("chromium") or shutil.which("google-chrome")
pytestmark = pytest.mark.skipif(not CHROMIUM, reason="Chromium is not installed")


@pytest.fixture(scope="module")
def browser():
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=CHROMIUM)


def opened(browser, lake, **options):
    page = browser.new_page(offline=True, **({"timezone_id": "Europe/Brussels"} | options))
    page.goto((lake.root / "report" / "index.html").as_uri())
    return page


def test_a_farms_hours_and_its_record_can_be_read_with_the_keyboard_alone(browser, lake):
    page = opened(browser, lake)
    page.keyboard.press("Tab")
    page.keyboard.press("End")
    for _ in range(3):
        if not page.evaluate("document.activeElement.tagName == 'SUMMARY'"):
            page.keyboard.press("Tab")
    page.keyboard.press("Enter")
    page.keyboard.press("Tab")
    forecast = lake.read("forecasts").query("farm_id == 'simulated_04'")
    assert page.evaluate("document.activeElement.ariaLabel") == "The forecast, hour by hour"
    assert page.locator("#ahead tbody td").first.inner_text() == f"{forecast['power_mw'].iloc[0]:,.1f}"
    assert all(words in page.inner_text("#ahead thead") for words in ("Regime experts", "Power curve"))
    assert re.search(
        r"Nameplate [\d,.]+ MW.*mean error.*for persistence.*90% band held", page.inner_text("#forecasts"), re.S
    )
    assert "simulated_04" in page.get_attribute("#chart", "aria-label")
    assert page.locator("figure svg:not([aria-label])").count() == 0
    assert not re.search(r"regime_gp|\de-0\d", page.inner_text("body"))


def test_after_back_the_menus_and_the_chart_agree(browser, lake):
    page = opened(browser, lake)
    page.select_option("#subject", label="simulated_04")
    page.select_option("#zone", "Europe/Brussels")
    page.goto("about:blank")
    page.go_back()
    assert page.locator("#subject option:checked").inner_text() == "simulated_04"
    assert "simulated_04" in page.get_attribute("#chart", "aria-label")
    assert "Sat 24 Feb, 01:00" in page.text_content("#ahead tbody th")


def test_an_old_page_says_how_old_it_is(browser, lake):
    page = opened(browser, lake)
    assert "days old" in page.inner_text("#age")
    assert "The next 48 hours" not in page.inner_text("#forecasts")


def test_a_zoom_outlasts_a_change_of_zone_until_a_double_click(browser, lake):
    page = opened(browser, lake)
    area = page.locator("#chart .nsewdrag").bounding_box()
    page.mouse.move(area["x"] + 300, area["y"] + 100)
    page.mouse.down()
    page.mouse.move(area["x"] + 600, area["y"] + 100, steps=3)
    page.mouse.up()
    page.wait_for_function("chart.layout.xaxis.range[0] > -24")
    zoomed = page.evaluate("chart.layout.xaxis.range")
    page.select_option("#zone", "Europe/Brussels")
    assert page.evaluate("chart.layout.xaxis.range") == zoomed
    page.wait_for_timeout(400)
    page.mouse.dblclick(area["x"] + 400, area["y"] + 100, delay=30)
    page.wait_for_function("String(chart.layout.xaxis.range) == '-24,48'", timeout=5000)


def test_both_of_autumns_repeated_hours_can_be_read(browser, lake):
    page = opened(browser, lake)
    page.evaluate("hour => { view.issueHour = hour }", hour_of(pd.Timestamp("2024-10-26T23:00Z")))
    page.select_option("#zone", "Europe/Brussels")
    hours = page.locator("#ahead tbody th").all_text_contents()[:2]
    assert hours == ["Sun 27 Oct, 02:00 CEST", "Sun 27 Oct, 02:00 CET"]


def test_on_a_phone_the_page_scrolls_over_the_chart_and_keeps_no_old_value(browser, lake):
    page = opened(browser, lake, viewport={"width": 360, "height": 740}, has_touch=True, is_mobile=True)
    page.tap("#hours summary")
    assert page.evaluate("document.documentElement.scrollWidth") == 360
    assert page.evaluate("chart.layout.dragmode") is False
    page.tap("#chart")
    page.wait_for_selector("#chart .hovertext")
    page.select_option("#subject", label="simulated_04")
    page.wait_for_selector("#chart .hovertext", state="detached", timeout=3000)
