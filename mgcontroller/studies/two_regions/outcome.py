"""A simulation as figures and sentences: the totals side by side, and each step."""

from typing import Any, get_args

import numpy as np

from mgcontroller.assets.load import Load
from mgcontroller.assets.roles.situations import describe_situations
from mgcontroller.dispatch.plan import Plan
from mgcontroller.sources.units import parse_unit
from mgcontroller.studies.results import Bill
from mgcontroller.studies.two_regions.choices import BATTERY, LINK, LinkChoice, Quantity, RegionChoice, Setup
from mgcontroller.studies.two_regions.simulation import Simulation
from mgcontroller.timeline import Floats

# Differences below this share of the day's load, or of the bill, are the solver's tolerance.
_NEGLIGIBLE_SHARE = 1e-6
_UNRANKED = "So cost alone does not rank them."


def describe_outcome(simulation: Simulation) -> dict[str, Any]:
    setup, optimiser = simulation.setup, simulation.optimiser
    timeline = optimiser.problem.timeline
    inputs = [_inputs(optimiser, region) for region in setup.regions]
    policies = {"rules": _policy(simulation.rules, setup), "optimiser": _policy(optimiser, setup)}
    load_kwh = sum(sum(map(abs, own["load_kw"])) for own in inputs) * timeline.step_hours
    warnings = list(simulation.notes)
    if optimiser.status != "optimal":
        warnings.append(f"the optimiser's plan is not proven to be the best ({optimiser.reasons})")
    return {
        "times": [timeline.label(index).partition(" ")[2] for index in range(timeline.count)],
        "currency": setup.currency,
        "unit": setup.shown_in,
        "kw_in_unit": parse_unit(setup.shown_in).multiplier,
        "regions": [
            {"name": region.name, "initial_kwh": region.initial_soc * region.battery_kwh} | own
            for region, own in zip(setup.regions, inputs, strict=True)
        ],
        "policies": policies,
        "verdict": _verdict(policies["rules"]["totals"], policies["optimiser"]["totals"], setup.currency, load_kwh),
        "warnings": warnings,
        "toml": simulation.toml,
    }


def _addresses(region: RegionChoice, *quantities: Quantity) -> list[str]:
    return [f"{region.name}/{name}" for name, column in region.named_columns.items() if column.quantity in quantities]


def _summed(plan: Plan, rows: list[Floats]) -> list[float]:
    return (sum(rows, np.zeros(plan.problem.timeline.count)).round(6) + 0.0).tolist()


def _inputs(plan: Plan, region: RegionChoice) -> dict[str, list[float]]:
    inputs = {}
    for quantity in get_args(Quantity):
        key = "power_kw" if quantity == "load" else "available_kw"
        rows = [plan.problem.conditions[address].inputs[key] for address in _addresses(region, quantity)]
        inputs[f"{quantity}_kw"] = _summed(plan, rows)
    return inputs


def _region_steps(plan: Plan, region: RegionChoice) -> dict[str, Any]:
    """What the region lacks has no row."""
    battery, grid = (plan.schedules.get(f"{region.name}/{name}") for name in (BATTERY, "grid"))
    steps: dict[str, list[Floats]] = {}
    if battery:
        steps |= {"battery_kw": [battery.power_kw], "stored_kwh": [battery.energy_kwh]}
    if LINK in plan.schedules:
        steps["link_kw"] = [plan.problem.network.assets[LINK].injections(plan.schedules[LINK])[region.name]]
    if grid:
        steps["grid_kw"] = [grid.power_kw]
    if renewables := _addresses(region, "wind", "solar"):
        steps["curtailed_kw"] = [plan.schedules[address].curtailed_kw for address in renewables]
    steps["shed_kw"] = [plan.schedules[address].unserved_kw for address in _addresses(region, "load")]
    situations = describe_situations(plan.problem, plan.schedules, region.name)
    return {"situations": situations} | {key: _summed(plan, rows) for key, rows in steps.items()}


def _link_steps(plan: Plan, link: LinkChoice) -> dict[str, list[float]]:
    """The losses by kind of line are those of the same transfers."""
    sent_kw, loss_kw = plan.schedules[LINK].power_kw, plan.schedules[LINK].loss_kw
    rows = {"sent_kw": sent_kw, "loss_kw": loss_kw}
    rows |= {f"{kind}_loss_kw": np.abs(sent_kw) * min(share, 1.0) for kind, share in link.loss_shares.items()}
    return {key: _summed(plan, [row]) for key, row in rows.items()}


def _policy(plan: Plan, setup: Setup) -> dict[str, Any]:
    bill, hours = Bill.of(plan.problem, plan.schedules), plan.problem.timeline.step_hours
    critical_shed_kw = [
        np.maximum(asset.critical_kw(plan.problem.conditions[address]) - plan.schedules[address].power_kw.clip(0), 0)
        for address, asset in plan.problem.network.assets.items()
        if isinstance(asset, Load)
    ]
    link = _link_steps(plan, setup.link) if setup.link else None
    totals = {
        "cost": bill.cost,
        "shed_kwh": bill.unserved_kwh,
        "critical_shed_kwh": sum(_summed(plan, critical_shed_kw)) * hours,
        "curtailed_kwh": bill.curtailed_kwh,
        "left_kwh": sum(bill.leftover_kwh.values()),
    }
    totals |= {f"{key.replace('loss', 'lost')}h": sum(map(abs, row)) * hours for key, row in (link or {}).items()}
    return {"totals": totals, "regions": [_region_steps(plan, region) for region in setup.regions], "link": link}


def _verdict(rules: dict[str, float], optimiser: dict[str, float], currency: str, load_kwh: float) -> str:
    def compared(key: str, scale: float, words: tuple[str, str, str]) -> str:
        difference = optimiser[key] - rules[key]
        return words[1] if abs(difference) <= _NEGLIGIBLE_SHARE * scale else words[2 if difference > 0 else 0]

    amount = f"{abs(optimiser['cost'] - rules['cost']):,.2f} {currency}"
    cost = compared("cost", max(abs(rules["cost"]), 1), (f"{amount} less", "the same", f"{amount} more"))
    shed = compared("shed_kwh", load_kwh, ("less", "no more", "more"))
    left = compared("left_kwh", load_kwh, ("less", "as much", "more"))
    if shed != "no more":
        # Load that is not served costs nothing to supply.
        return f"The optimiser sheds {shed} load than the rules and leaves {left} in the batteries. {_UNRANKED}"
    text = f"Against the rules, the optimiser costs {cost}, sheds {shed} load and leaves {left} in the batteries."
    return f"{text} {_UNRANKED}" if left == "less" else text
