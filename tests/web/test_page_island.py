"""An island with a tank and a reserve, and a fault, in Chromium."""

# ruff: noqa: F811

import pytest
from playwright.sync_api import expect

from tests.cli.test_islands import BATTERY, ONE_SET, RESERVE, SET, TANK, TWO_SETS
from tests.servers import LOOPBACK
from tests.web.browser import browser, tab  # noqa: F401
from tests.web.conftest import TOKEN
from tests.web.test_page import fetch, leave, record, served

NAME = "<img src=x onerror=alert(1)>"
PLANT = """
[devices.plant]
type = "simulated"
every = "1s"
write = true
reads = ["s/village", "s/a", "s/b"]
commands = ["s/a", "s/b"]
"""
FAULT = 'faults = [{ asset = "s/a", kind = "trip" }]\n'
expect.set_options(timeout=20_000)


@pytest.fixture(scope="module")
def url(tmp_path_factory):
    text = ONE_SET + SET.format(f'"{NAME}"') + BATTERY.replace("90", "10") + RESERVE + TANK + "initial_litres = 2000\n"
    with served(record(tmp_path_factory.mktemp("island"), text, 3)) as url:
        yield url


@pytest.mark.parametrize("width", [360, 1280])
def test_every_view_shows_fuel_and_reserve_and_no_flow_of_theirs(tab, url, width):
    tab.page.set_viewport_size({"width": width, "height": 800})
    page = tab.open(url)
    expect(page.locator(".notice").first).to_contain_text("fuel_tank will run dry on")
    expect(page.locator(".tank")).to_contain_text("days left")
    expect(page.locator(".fact", has_text="Spinning reserve")).to_contain_text("Held")
    expect(page.locator(".flow .name")).to_contain_text(["village", "h run", NAME, "store"])
    expect(page.locator(".flow")).to_have_count(4)
    for view, selector, words in (
        ("Now", ".tiles", "Fuel today"),
        ("Plan", ".infolayer", "Spinning reserve, kW (held)"),
        ("Savings", ".tiles", "Renewable share"),
        ("History", ".infolayer", "fuel_tank, litres"),
    ):
        page.get_by_role("link", name=view, exact=True).click()
        expect(page.locator(selector, has_text=words).first).to_be_visible()
        assert page.locator("main img").count() == 0
        assert page.evaluate("document.documentElement.scrollWidth") == width
    expect(page.locator(".tile", has_text="Fuel")).to_contain_text("6 h run, 2 starts")
    assert "fuel_tank" not in fetch(f"{url}/page/history.csv").text


def test_a_posted_level_reaches_the_status_and_the_metrics(site):
    site.config.write_text(TWO_SETS + RESERVE + TANK)
    site.start()
    assert site("POST", "readings", [{"asset": "s/fuel_tank", "litres": 300}, {"asset": "s/a", "run_hours": 50}]).ok
    [tank] = site.get("status")["tanks"]
    assert tank["is_low"] and tank["litres"] == pytest.approx(300, abs=2)
    metrics = site("GET", "/metrics").text
    for name in (
        'tank_days_left{asset="s/fuel_tank"} 0.4',
        'generator_run_hours{asset="s/a"} 50.0',
        "reserve_short_kw{",
    ):
        assert f"mgctl_{name}" in metrics
    assert 'mgctl_setpoint_kw{asset="s/fuel_tank"}' not in metrics


def test_a_fault_is_plain_to_see_and_can_be_cleared(tab, site):
    dearer = SET.format("b").replace("fuel_price = 2", "fuel_price = 3")
    mended = ONE_SET + 'start_timeout = "1s"\n' + dearer + TANK + PLANT
    site.config.write_text(mended)
    tab.allow("401")
    tab.page.set_viewport_size({"width": 360, "height": 800})
    page = tab.open(f"http://{LOOPBACK}:{site.start().port}")
    site.config.write_text(mended + FAULT)
    expect(page.locator(".notice").first).to_contain_text("s/a: has failed")
    expect(page.get_by_role("heading", name="Degraded")).to_be_visible()
    expect(page.locator(".flow", has_text="It has failed").locator(".badge.bad")).to_have_text("fault")
    expect(page.locator(".node.down")).to_contain_text("fault")
    assert page.evaluate("document.documentElement.scrollWidth") == 360
    [fault] = site.get("overrides")
    page.get_by_role("button", name="Clear s/a: has failed").click()
    page.get_by_label("Token", exact=True).fill(TOKEN)
    page.keyboard.press("Enter")
    expect(page.get_by_text("The fault is cleared")).to_be_visible()
    assert fault["id"] not in [one["id"] for one in site.get("overrides")]
    leave(page)
