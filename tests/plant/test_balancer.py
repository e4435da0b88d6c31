"""What holds inside a step for every policy, on seeded random networks whose load and weather were forecast wrongly."""

import random
from dataclasses import replace

import pulp
import pytest

from mgcontroller.assets.generator import Generator
from mgcontroller.dispatch.check import find_breaches
from mgcontroller.dispatch.optimise import optimise
from mgcontroller.dispatch.solvers import create_solver
from mgcontroller.plant.practitioner import as_practitioner
from mgcontroller.plant.rules import settle_by_rules
from mgcontroller.plant.settlement import settle_step
from mgcontroller.plant.stepping import step_through
from tests.dispatch.builders import battery, home, make_problem, with_inputs
from tests.dispatch.random_networks import random_network

POLICIES = ["tracking", "held", "rules", "practitioner"]
SEEDS = range(40)


def outcome(policy, network, seed):
    """Return the true first step, the plan's unserved kW in it, and what the plant did."""
    forecast = replace(make_problem(**network), tracking=policy == "tracking")
    truth, dice = forecast.window(0, 1, forecast.states), random.Random(seed)
    for asset in sorted((one for one in truth.network if one.net_load_input), key=lambda one: one.name):
        key = asset.net_load_input.key
        true_kw = truth.conditions[asset.address].inputs[key] * dice.choice([0, 0.5, 1.3, 2.5])
        truth = with_inputs(truth, asset.address, **{key: true_kw})
    if policy in ("rules", "practitioner"):
        done, chosen_kw = settle_by_rules(truth, amend=as_practitioner if policy == "practitioner" else None), 0
    else:
        setpoints = optimise(forecast, create_solver("highs"), 60).setpoints()
        done, chosen_kw = settle_step(truth, setpoints), sum(one.unserved_kw for one in setpoints)
    assert find_breaches(truth, done) == []
    return truth, chosen_kw, done


def total(done, key):
    return sum(getattr(own, key).sum() for own in done.values())


def best_change_kw(truth, done, gain, may_move):
    """Return the most of `gain` that a linear program finds by moving only what `may_move` allows, and links."""
    problem, balances, gains = pulp.LpProblem("reach", pulp.LpMaximize), dict.fromkeys(truth.network.sites, 0), []
    changes = {}
    for number, asset in enumerate(truth.network):
        conditions, now_kw = truth.conditions[asset.address], done[asset.address].power_kw[0]
        if len(asset.sites) > 1:
            # Each direction may carry more or less than now, but a flow is not turned round to burn energy.
            for way, sign in enumerate((1, -1)):
                sent_kw = max(sign * now_kw, 0)
                more = problem.add_variable(f"l{number}_{way}", -sent_kw, asset.capacity_kw - sent_kw)
                balances[asset.sites[way]] -= more
                balances[asset.sites[1 - way]] += more * (1 - asset.loss_share)
            continue
        down_kw, up_kw = may_move(asset, conditions, done[asset.address])
        change = changes[asset.address] = problem.add_variable(f"x{number}", min(down_kw, 0), min(max(up_kw, 0), 1e3))
        balances[asset.site] += -change if asset.draws else change
        gains += [change] * gain(asset)
    for asset in truth.network:
        if getattr(asset, "inverter_kw", None) is not None:
            shared = [asset.address, *(f"{asset.site}/{name}" for name in asset.inverter_shared_with)]
            problem += sum(changes[one] + done[one].power_kw[0] for one in shared) <= asset.inverter_kw + 1e-7
    for balance in balances.values():
        problem += balance == 0
    problem.setObjective(pulp.lpSum(gains) + problem.add_variable("none", 0, 0))
    problem.solve(pulp.HiGHS(msg=False))
    return problem.objective.value()


def without(network, *keys):
    for site in network["sites"].values():
        for table in (table for kind, tables in site.items() if kind != "grid" for table in tables.values()):
            for key in keys:
                table.pop(key, None)
    return network


@pytest.mark.parametrize("policy", POLICIES)
def test_load_is_shed_only_if_nothing_within_reach_could_serve_it(policy):
    def may_rise(asset, conditions, own):
        now_kw = own.power_kw[0]
        # A set that is off may have a minimum load with nowhere to go; that is the next test's.
        is_stuck = isinstance(asset, Generator) and asset.min_kw and not own.on[0]
        return 0, 0 if is_stuck else abs(asset.offer(conditions).range_kw[not asset.draws]) - now_kw

    shedding = 0
    for seed in SEEDS:
        network = without(random_network(seed), "critical_share", "charge_from_grid", "export_to_grid")
        truth, chosen_kw, done = outcome(policy, network, seed)
        if total(done, "unserved_kw") > 1e-6 and chosen_kw < 1e-6:
            shedding += 1
            assert best_change_kw(truth, done, lambda asset: asset.draws, may_rise) < 1e-5, f"seed {seed}"
    assert shedding >= 2


@pytest.mark.parametrize("policy", POLICIES)
def test_an_idle_set_starts_wherever_its_minimum_load_has_somewhere_to_go(policy):
    for seed in SEEDS:
        dice = random.Random(seed)
        diesel = {"max_kw": 30, "min_kw": dice.uniform(0, 5), "energy_cost": 0.3, "start_cost": 5}
        sites = home("load", renewables={"wind": {"available_kw": 12}})
        sites["shed"] = {"generators": {"diesel": diesel}, "batteries": {"store": battery(2, 6, dice.random())}}
        links = {"line": {"from": "shed", "to": "home", "capacity_kw": 30, "loss": dice.choice([0, 0.1])}}
        _, _, done = outcome(policy, {"sites": sites, "links": links, "series": {"load": [10, 10]}}, seed)
        assert total(done, "unserved_kw") < 1e-6, f"seed {seed}"


@pytest.mark.parametrize("policy", POLICIES)
def test_nothing_is_curtailed_while_a_generator_that_could_go_lower_burns_fuel(policy):
    def may_swap(asset, conditions, own):
        if isinstance(asset, Generator):
            return asset.min_kw * own.on[0] - own.power_kw[0], 0
        return 0, own.curtailed_kw.sum()

    for seed in SEEDS:
        network = without(random_network(seed), "ramp_up_kw_per_h", "ramp_down_kw_per_h")
        for link in network["links"].values():
            link.pop("fee", None), link.pop("loss", None)
        truth, _, done = outcome(policy, network, seed)
        assert best_change_kw(truth, done, lambda asset: asset.role == "renewable", may_swap) < 1e-5, f"seed {seed}"


@pytest.mark.parametrize("policy", POLICIES)
def test_splitting_a_site_over_an_ample_lossless_link_changes_nothing(policy):
    for seed in SEEDS:
        # A ban or a second meter is about the site's own connection, so moving assets away from it does change things.
        network = without(
            random_network(seed), "inverter_kw", "inverter_shared_with", "charge_from_grid", "export_to_grid"
        )
        whole, dice = network["sites"]["a"], random.Random(seed)
        whole.get("grid", {}).pop("separate_meters", None)
        moved = {kind: tables for kind, tables in whole.items() if dice.random() < 0.5}
        split = {"a": {kind: tables for kind, tables in whole.items() if kind not in moved}, "b": moved}
        links = {"line": {"from": "a", "to": "b", "capacity_kw": 1000}}
        results = []
        for layout in ({"sites": {"a": whole}, "links": {}}, {"sites": split, "links": links}):
            _, _, done = outcome(policy, network | layout, seed)
            results.append({key[2:]: own.power_kw[0] for key, own in done.items() if key != "line"})
        for prefix in ("grid", "load", "store", "engine", "pv"):
            one, other = (sum(kw for name, kw in own.items() if name.startswith(prefix)) for own in results)
            assert one == pytest.approx(other, abs=1e-4), f"seed {seed}: {prefix}"


def ruled(sites, amend=None, **settings):
    done = step_through(make_problem(sites, **settings), lambda step: settle_by_rules(step, amend=amend))
    return {address.removeprefix("home/"): own.power_kw.round(6).tolist() for address, own in done.items()}


def test_the_rules_use_the_battery_where_a_generator_can_carry_critical_load_and_honour_quiet_hours():
    quiet = {"default": 1, "bands": [{"from": "01:00", "to": "02:00", "value": 0}]}
    diesel = {"max_kw": 5, "energy_cost": 0.3, "available": quiet}
    sites = home(4, batteries={"store": battery(10, 5, 0.7)}, generators={"diesel": diesel})
    sites["home"]["loads"]["house"]["critical_share"] = 0.25
    assert ruled(sites, steps=3) == {"house": [4, 1, 4], "store": [4, 1, 2], "diesel": [0, 0, 2]}


def test_the_practitioner_stays_full_and_shaves_above_the_peak_so_far():
    sites = home("load", {"import_price": 0.2, "demand_charge": 10}, batteries={"store": battery(10, 5, 0.5)})
    done = ruled(sites, as_practitioner, series={"load": [4, 15, 8, 2]}, states={"home/grid": {"peak_kw": 8}})
    assert (done["store"], done["grid"]) == ([-4, 5, -2, -4], [8, 10, 10, 6])


def test_the_practitioner_charges_in_cycles():
    diesel = {"max_kw": 6, "min_kw": 1, "energy_cost": 0.3}
    done = ruled(home(2, batteries={"store": battery(10, 5, 0.1)}, generators={"diesel": diesel}), as_practitioner)
    assert done["diesel"] == [6, 6, 0, 0]
