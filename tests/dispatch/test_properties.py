import os

import numpy as np
import pytest

from mgcontroller.assets.roles.flows import split_flows
from mgcontroller.dispatch.check import find_breaches
from tests.dispatch.builders import SOLVERS, solve
from tests.dispatch.random_networks import random_network
from tests.dispatch.reference_model import Reference

SEEDS = range(int(os.environ.get("MGCTL_TEST_SEEDS", "25")))


@pytest.mark.parametrize("seed", SEEDS)
def test_cost_matches_a_model_with_binaries_at_every_step(seed):
    network = random_network(seed)
    expected = Reference(**network).solve()
    for solver in SOLVERS:
        plan = solve(**network, solver=solver)
        assert plan.status == "optimal"
        assert plan.cost == pytest.approx(expected, rel=1e-4, abs=1e-3)


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("seed", SEEDS)
def test_awkward_networks_have_a_plan_that_obeys_the_physics(seed, solver):
    plan = solve(**random_network(seed, awkward=True), solver=solver)
    network = plan.problem.network
    assert plan.status == "optimal"
    assert find_breaches(plan.problem, plan.schedules) == []
    for site, flows in split_flows(network, plan.schedules).items():
        schedules = [(asset, plan.schedules[asset.address]) for asset in network.sites[site]]
        supplied = sum(np.maximum(asset.injections(own)[site], own.import_kw) for asset, own in schedules)
        assert sum(flows.values(), 0 * supplied) == pytest.approx(supplied, abs=1e-4)


@pytest.mark.parametrize(("power_scale", "money_scale"), [(1e6, 1), (1e-3, 1e-3), (1e7, 2e4)])
@pytest.mark.parametrize("seed", SEEDS[::3])
def test_the_answer_does_not_depend_on_size_or_currency(seed, power_scale, money_scale):
    plain = solve(**random_network(seed))
    for solver in SOLVERS:
        scaled = solve(**random_network(seed, power_scale=power_scale, money_scale=money_scale), solver=solver)
        assert scaled.cost / power_scale / money_scale == pytest.approx(plain.cost, rel=1e-4, abs=1e-3)
