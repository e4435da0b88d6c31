import tomllib

import pytest

from mgcontroller.assets.problem import Problem
from mgcontroller.config.load import parse_config
from mgcontroller.daemon.fast_loop.board import Board
from mgcontroller.daemon.fast_loop.orders import Orders
from mgcontroller.daemon.fast_loop.steering import Steering
from mgcontroller.drivers.base import Sample
from tests.dispatch.builders import setpoint_of

SITE = """
[devices.plant]
type = "simulated"
reads = ["h/grid", "h/b"]
[sites.h.grid]
import_price = 0.3
[sites.h.renewables.pv]
available_kw = 4
[sites.h.batteries.b]
capacity_kwh = 10
charge_kw = 5
discharge_kw = 5
initial_soc = 0.5
min_soc = 0.1
"""
HOLD_ZERO = {"grid_min_kw": 0.0, "grid_max_kw": 0.0}


def steerer(power_kw, rule, settings="", own="h/b"):
    config = parse_config(tomllib.loads(SITE + settings))
    problem = Problem.from_series(config.network, config.span(0, 900), {}, {})
    setpoints = {address: setpoint_of(address, 0, 900, 0.0) for address in config.network.assets}
    setpoints[own] = setpoint_of(own, 0, 900, power_kw, rule)
    orders, steering = Orders(0, 900, setpoints, problem.conditions, {}), Steering()

    def steer(at=0, soc=0.5, **powers_kw):
        samples = [Sample(f"h/{name}", "power_kw", value, at) for name, value in powers_kw.items()]
        samples.append(Sample("h/b", "soc", soc, at))
        commands = steering.commands(config, orders, {(one.asset, one.quantity): one for one in samples}, [own], 60)
        return commands[0] if commands else None

    return steer


def test_the_command_carries_its_rule_and_the_grid_power_it_implies():
    command = steerer(0.0, HOLD_ZERO)(grid=7.0, b=0.0)
    assert (command.power_kw, command.grid_kw, command.rule) == (5.0, 2.0, HOLD_ZERO)


def test_without_a_meter_the_plain_setpoint_holds():
    steer = steerer(1.0, HOLD_ZERO)
    assert [steer(grid=3.0, b=0.0).power_kw, steer(1).power_kw] == [3.0, 1.0]


def test_limits_bind():
    steer = steerer(2.0, HOLD_ZERO)
    assert [steer(grid=3.0, b=0.0).power_kw, steer(1, soc=0.1, grid=0.0, b=3.0).power_kw] == [3.0, 0.0]
    assert steerer(-4.0, {}, "charge_from_grid = false")(grid=-1.0, b=0.0).power_kw == -1.0
    shared = 'inverter_kw = 5\ninverter_shared_with = ["pv"]'
    assert steerer(3.0, HOLD_ZERO, shared)(grid=6.0, b=0.0, pv=4.0).power_kw == 1.0


def test_a_renewable_is_capped_only_when_curtailed_and_its_cap_lifts_again():
    assert steerer(4.0, {}, own="h/pv")(grid=-3.0, pv=4.0) is None
    steer, pv_kw = steerer(1.0, {"grid_min_kw": 0.0, "curtailed_kw": 3.0}, own="h/pv"), 4.0
    for load_kw in (1.0, 3.0):
        for at in range(40):
            pv_kw = min(steer(at, grid=load_kw - pv_kw, pv=pv_kw).power_kw, 4.0)
        assert pv_kw == pytest.approx(load_kw, abs=0.05)


def test_means_are_weighted_by_time_and_a_poorly_covered_step_is_a_gap():
    config = parse_config(tomllib.loads(SITE))
    board = Board(config)
    for at in range(0, 1200, 10):
        board.take(config.devices["plant"], [Sample("h/grid", "power_kw", 3.0 * (at < 300), at)], at)
    assert board.finished_steps(1800) == {(0, 900): {("h/grid", "power_kw"): 1.0}, (900, 900): {}}


@pytest.mark.parametrize(
    ("quantity", "value", "at"),
    [("soc", 55, 100), ("power_kw", 2000, 100), ("power_kw", float("nan"), 100), ("power_kw", 1, 60), ("soc", 1, 200)],
)
def test_an_implausible_or_stale_sample_is_refused(quantity, value, at):
    config = parse_config(tomllib.loads(SITE))
    board = Board(config)
    assert board.take(config.devices["plant"], [Sample("h/b", quantity, value, at)], 100)
    assert not board.fresh(100)


FARM = """
[sites.home.grid]
import_price = 0.3
import_limit_kw = 5
[sites.home.loads.house]
power_kw = 1
[sites.home.jobs.pump]
power_kw = 3
energy_kwh = 9
[sites.barn.batteries.b]
capacity_kwh = 10
charge_kw = 4
discharge_kw = 4
initial_soc = 0.5
min_soc = 0.1
[sites.barn.generators.diesel]
max_kw = 20
min_kw = 2
energy_cost = 0.5
min_up = "20min"
min_down = "10min"
[links.line]
from = "barn"
to = "home"
capacity_kw = 30
loss = 0.2
"""


def farm(own, **planned_kw):
    config, steering = parse_config(tomllib.loads(FARM)), Steering()
    problem = Problem.from_series(config.network, config.span(0, 900), {}, {})

    def new_orders():
        planned = {
            one.address: setpoint_of(one.address, 0, 900, planned_kw.get(one.name, 0.0)) for one in config.network
        }
        return Orders(0, 900, planned, problem.conditions, {})

    standing = new_orders()

    def steer(values, at=0, *, replanned=False):
        samples = {key: Sample(*key, value, at) for key, value in values.items()}
        commands = steering.commands(config, new_orders() if replanned else standing, samples, own, 60)
        return {one.asset: round(one.power_kw, 6) for one in commands}

    return steer


def test_a_battery_follows_a_meter_at_another_site():
    assert farm(["barn/b"])({("home/grid", "power_kw"): 2.0}) == {"barn/b": 2.5}


def test_a_flexible_load_gives_way_at_the_import_limit():
    steer = farm(["home/pump"], pump=3.0, grid=4.0, house=1.0)
    assert [steer({("home/grid", "power_kw"): kw})["home/pump"] for kw in (4.5, 7.0)] == [3, 0]


def test_in_an_outage_a_generator_starts_before_the_battery_gives_out_and_keeps_its_minimum_time():
    steer = farm(["barn/diesel"])

    def island(soc):
        return {("home/grid", "available"): 0.0, ("barn/b", "soc"): soc, ("barn/b", "power_kw"): 3.0}

    assert steer(island(0.5)) == {"barn/diesel": 0}
    assert steer(island(0.101), 10)["barn/diesel"] >= 2
    back = {("home/grid", "power_kw"): 1.0}
    assert [steer(back, at, replanned=True)["barn/diesel"] for at in (900, 1300)] == [2, 0]
    assert [steer(island(0.101), at, replanned=True)["barn/diesel"] >= 2 for at in (1400, 1900)] == [False, True]


def test_a_battery_is_never_told_a_power_that_its_taper_or_its_least_power_forbids():
    steer = steerer(0.0, HOLD_ZERO, "min_kw = 1\ncharge_curve = [[0.8, 2]]")
    assert steer(0, soc=0.9, grid=-4.0, b=0.0).power_kw == pytest.approx(-2)
    told_kw = -2.0
    for at, load_kw in enumerate([0.4] * 30 + [1.5] * 30, 1):
        told_kw = steer(at, grid=load_kw - told_kw, b=told_kw).power_kw
        assert told_kw == 0 or abs(told_kw) >= 1
    assert told_kw == pytest.approx(1.5, abs=0.1)


def test_tracking_stops_when_the_days_cycles_are_used_up():
    steer = steerer(0.0, HOLD_ZERO, "cycles_per_day = 0.1")
    assert steer(0, soc=0.45, grid=3.0, b=0.0).power_kw == 3
    assert steer(1, soc=0.4, grid=0.0, b=3.0).power_kw == 0


def test_a_battery_that_may_not_feed_the_car_covers_only_the_house():
    job = '[sites.h.jobs.car]\npower_kw = 7\nrun_time = "1h"\nwindow = { from = "00:00", to = "02:00" }'
    steer = steerer(0.0, HOLD_ZERO, f"feed_flexible = false\n{job}")
    assert steer(grid=8.0, car=7.0, pv=0.0, b=0.0).power_kw == pytest.approx(1)
