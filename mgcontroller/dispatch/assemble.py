"""Put the assets' equations together. This module knows no kind of asset."""

from dataclasses import dataclass

from mgcontroller.dispatch.problem import Problem
from mgcontroller.modelling.expression import Expression
from mgcontroller.modelling.model import Constraint, Model
from mgcontroller.modelling.scope import Bus, Scope


@dataclass(frozen=True)
class Assembly:
    model: Model
    scopes: dict[str, Scope]
    balances: dict[str, Constraint]


def assemble(problem: Problem) -> Assembly:
    model = Model()
    buses = {site: Bus() for site in problem.network.sites}
    scopes = {address: Scope(model, problem.timeline, buses, address) for address in problem.network.assets}
    for asset in problem.network:
        asset.formulate(scopes[asset.address], problem.conditions[asset.address])
    # Links come last in a network, and go first here: the bounds that they find tighten those of the sites' assets.
    for scope in reversed(scopes.values()):
        for formulate in scope.deferred:
            formulate()
    balances = {}
    for site, bus in buses.items():
        surplus_kw = sum((each.power_kw for each in bus.injections.values()), Expression(problem.timeline.count, []))
        balances[site] = model.add_constraint(f"{site}.balance", surplus_kw, equality=True)
    return Assembly(model, scopes, balances)
