import json
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from mgcontroller.assets.base import Role
from mgcontroller.charts.backtest import backtest_figures
from mgcontroller.charts.figure import step_line
from mgcontroller.charts.palette import ROLE_STYLES, Style
from mgcontroller.charts.plan import ESTIMATED, plan_figures
from mgcontroller.charts.time_axis import TimeAxis
from mgcontroller.config.load import load_config
from mgcontroller.control.preview import preview_plan
from mgcontroller.studies.backtest import prepare, run_backtest
from mgcontroller.timeline import Timeline, parse_instant

EXAMPLES = Path(__file__).parents[2] / "examples"


def example(name, folder):
    config = load_config(EXAMPLES / name / "mgctl.toml")
    now = parse_instant("2025-06-10T14:00", config.timezone)
    return preview_plan(config, str(folder / "none.db"), now, None).to_dict(), config


@pytest.mark.parametrize(
    ("zone", "day", "squeezed"),
    [("Europe/Berlin", "2025-10-26", 7), ("Europe/Berlin", "2025-03-30", 0), ("Australia/Lord_Howe", "2025-04-06", 3)],
)
def test_time_only_moves_forward_across_a_clock_change(zone, day, squeezed):
    axis = TimeAxis.of(Timeline(parse_instant(day, ZoneInfo(zone)), 900, 96, ZoneInfo(zone)))
    assert axis.x == sorted(set(axis.x))
    assert axis.x[0] == f"{day}T00:00:00" and f"{day}T12:00:00" in axis.x
    assert len(axis.squeezed()) == squeezed


@pytest.mark.parametrize("role", Role)
def test_assets_of_one_role_differ_by_more_than_colour(role):
    styles = [ROLE_STYLES[role].variant(number) for number in range(6)]
    assert len({style.dash for style in styles}) == len({style.pattern for style in styles}) == 6


@pytest.mark.parametrize("name", ["home", "island", "linked-grids"])
def test_the_stacks_add_up_to_the_load(name, tmp_path):
    for chart in plan_figures(*example(name, tmp_path)):
        traces = json.loads(json.dumps(chart["figure"], allow_nan=False))["data"]
        if chart["site"]:
            stacked = [trace["y"] for trace in traces if "stackgroup" in trace and trace["name"] != "curtailed"]
            load = next(trace["y"] for trace in traces if trace["name"] == "load")
            assert np.sum(stacked, axis=0) == pytest.approx(load, rel=1e-3)


def test_only_estimated_steps_are_shaded(tmp_path):
    document, config = example("home", tmp_path)
    document["origins"] = {config.network.series_names[0]: ["known"] * 10 + ["estimated"] * 2 + ["known"] * 36}
    (band,) = plan_figures(document, config)[0]["figure"]["layout"]["shapes"]
    assert (band["name"], band["x0"], band["x1"]) == (ESTIMATED, "2025-06-11T00:00:00", "2025-06-11T02:00:00")


def test_a_plan_stored_without_prices_or_origins_is_still_drawn(tmp_path):
    document, config = example("home", tmp_path)
    del document["prices"], document["origins"]
    assert "marginal price" in [trace["name"] for trace in plan_figures(document, config)[0]["figure"]["data"]]


def test_the_running_cost_ends_at_the_bill_with_its_demand_charge(tmp_path):
    config = load_config(EXAMPLES / "factory" / "mgctl.toml")
    span = (parse_instant(day, config.timezone) for day in ("2025-06-03", "2025-06-06"))
    backtest = run_backtest(prepare(config, str(tmp_path / "none.db"), *span, None), ["rules"], lambda *_: None)
    running = backtest_figures(backtest, config)[0]["figure"]["data"][0]["y"]
    assert running[-1] == pytest.approx(backtest.policies["rules"].bill.cost, abs=0.1)


def test_a_step_before_a_gap_keeps_its_width_and_no_gap_is_bridged():
    axis = TimeAxis(range(0, 7 * 3600, 3600), ZoneInfo("UTC"))
    line = step_line(axis, "x", [1, None, 2, None, None, 3], Style("#000000"), "kW")
    assert line["y"] == [1, None, 2, 2, None, 3, 3]
