"""Seeded random sites that mix every key, and the same site in other words, units and order."""

import random
from typing import NamedTuple

import numpy as np

from tests.dispatch.builders import make_problem

SPELLINGS = ["plain", "tariff", "series", "scaled"]
START = "2025-03-03T00:00"


class Amount(NamedTuple):
    """It scales with the site's size and with the currency, to these powers."""

    value: float
    size: int = 1
    money: int = 0


class Varying(NamedTuple):
    """A quantity that is `other` from 02:00 to 05:00 each day."""

    usual: Amount
    other: float


def random_site(seed, *, share=0.35):
    """Return tables with amounts in them. Each optional key is there with a chance of `share`."""
    dice = random.Random(seed)

    def kw(low, high):
        return Amount(round(dice.uniform(low, high), 2))

    def price(low, high):
        return Amount(round(dice.uniform(low, high), 3), 0, 1)

    def money(low, high):
        return Amount(round(dice.uniform(low, high), 2), 1, 1)

    def share_of(low, high):
        return Amount(round(dice.uniform(low, high), 2), 0)

    def varying(draw, low, high):
        usual = draw(low, high)
        return Varying(usual, dice.choice([usual, draw(low, high)]).value)

    def some(**keys):
        return {key: value for key, value in keys.items() if dice.random() < share}

    def several(name, make, counts):
        return {f"{name}{number}": make() for number in range(dice.choice(counts))}

    def grid():
        charge = {"rate": price(1, 9)} | some(top_days=3, window="2h", min_kw=kw(1, 6))
        charge |= some(tiers=[{"above_kw": kw(2, 9), "add": price(-0.9, 5)}])
        charge |= {"ratchet_share": 0.8, "ratchet_periods": 11} if some(ratchet=1) else {}
        table = {"import_price": varying(price, -0.05, 0.5)} | some(
            import_limit_kw=varying(kw, 3, 25),
            available=Varying(Amount(1, 0), 0),
            demand_charge=price(0, 3),
            demand_charges={"peak": charge},
            billing_period="5d",
            import_tiers=[{"above_kwh": kw(0, 40), "per": "day", "add": price(-0.04, 0.2)}],
            daily_charge=money(0, 1),
            monthly_charge=money(0, 9),
            minimum_charge=money(0, 9),
        )
        table |= {"billing_start": "2025-03-01T00:00"} if "billing_period" in table else {}
        if dice.random() < 0.7:
            table |= {"export_price": varying(price, -0.05, 0.2)} | some(
                export_limit_kw=varying(kw, 0, 8),
                export_tiers=[{"above_kwh": kw(0, 20), "per": "day", "add": price(-0.1, 0.05)}],
                separate_meters=dice.random() < 0.5,
            )
        return table

    def battery():
        table = {"capacity_kwh": kw(5, 40), "charge_kw": varying(kw, 4, 10), "discharge_kw": varying(kw, 4, 10)}
        table |= some(
            charge_curve=[[0.8, kw(2, 3)]],
            min_kw=kw(0.2, 1),
            running_loss_kw=kw(0.02, 0.1),
            self_discharge_per_day=0.01,
            cycles_per_day=dice.choice([0.5, 1.5]),
            full_charge={"every": dice.choice(["8h", "1d", "2d"]), "hold": dice.choice(["0h", "2h"])},
            charge_efficiency=0.9,
            discharge_efficiency=1.0,
            min_soc=0.1,
            max_soc=0.9,
            initial_soc=dice.choice([0.05, 0.5, 0.95]),
            reserve_soc=varying(share_of, 0, 0.6),
            wear_cost=varying(price, 0, 0.05),
            final_soc=dice.choice(["free", 0.5]),
            charge_from_grid=False,
            export_to_grid=False,
            feed_flexible=False,
        )
        if free and some(inverter=1):
            table |= {"inverter_kw": kw(4, 10), "inverter_shared_with": [free.pop()]}
        return table

    def generator():
        return {"max_kw": kw(8, 20), "energy_cost": varying(price, 0.2, 0.6)} | some(
            min_kw=kw(1, 6),
            running_cost=money(0, 1),
            start_cost=money(0, 2),
            stop_cost=money(0, 1),
            ramp_up_kw_per_h=kw(3, 30),
            ramp_down_kw_per_h=kw(3, 30),
            min_up="2h",
            min_down="2h",
            must_run=dice.random() < 0.3,
            auto_start=False,
            outage_only=dice.random() < 0.5,
            available=Varying(Amount(1, 0), 0),
            initial_kw=kw(6, 8),
        )

    def load():
        return {"power_kw": varying(kw, 1, 10)} | some(
            critical_share=0.4, shed_cost=varying(price, 0.7, 2), retail_price=varying(price, 0, 0.3)
        )

    def renewable():
        return {"available_kw": varying(kw, -0.2, 14)} | some(curtailable=False)

    def job():
        need = dice.choice([{"run_time": "2h"}, {"energy_kwh": Amount(5)}])
        options = some(min_kw=Amount(1), window={"from": "01:00", "to": "07:00"}, interruptible=False, min_run="2h")
        return {"power_kw": Amount(2)} | need | options

    def vehicle():
        table = {"capacity_kwh": Amount(30), "charge_kw": kw(4, 7), "plugged_in": [{"from": "18:00", "to": "06:00"}]}
        options = some(min_charge_kw=Amount(1.4), charge_efficiency=1.0, target_soc=0.7, max_soc=0.9, initial_soc=0.4)
        return table | dice.choice([{"trip_kwh": Amount(8)}, {"arrival_soc": 0.5}]) | options

    def heat_store():
        mass = dice.choice([{"litres": Amount(200)}, {"capacity_kwh_per_k": Amount(0.3)}])
        table = {"heater_kw": kw(2, 4), "min_c": varying(share_of, 40, 45), "max_c": 60, "initial_c": 50}
        return (table | mass) | some(
            cop=varying(share_of, 1, 3),
            margin_k=2,
            draw_kw=varying(kw, 0, 1),
            loss_kw_per_k=Amount(0.01),
            ambient_c=varying(share_of, 10, 20),
            cold_c=8,
        )

    sites = {}
    for name in "ab"[: dice.choice([1, 1, 1, 2])]:
        renewables = several("pv", renewable, [0, 1, 2])
        free = list(renewables)
        sites[name] = {
            "loads": several("load", load, [1, 1, 2]),
            "renewables": renewables,
            "batteries": several("battery", battery, [0, 1, 1, 1, 2]),
            "generators": several("diesel", generator, [0, 0, 1, 2]),
            "jobs": several("job", job, [0, 0, 0, 1]),
            "vehicles": several("car", vehicle, [0, 0, 0, 1]),
            "heat_stores": several("tank", heat_store, [0, 0, 0, 1]),
        } | ({"grid": grid()} if dice.random() < 0.7 else {})
    # These have dice of their own, so that a seed that once found a fault still has its site.
    island_dice = random.Random(-seed - 1)
    for tables in sites.values():
        _add_island_keys(tables, island_dice, share)
    loss = dice.choice([{}, {"loss": 0.05}, {"length_km": 300, "loss_per_1000km": 0.1}])
    link = {"from": "a", "to": "b", "capacity_kw": kw(2, 10)} | loss | some(fee=varying(price, 0, 0.03))
    return {"sites": sites, "links": {"cable": link} if "b" in sites else {}}


def _add_island_keys(tables, dice, share):
    for table in tables["generators"].values():
        if dice.random() < share:
            litres = sorted(round(dice.uniform(1, 6), 2) for _ in range(3))
            table["fuel_curve"] = [[Amount(kw), Amount(one)] for kw, one in zip((2, 7, 16), litres, strict=True)]
            table["fuel_price"] = Varying(Amount(1.2, 0, 1), dice.choice([1.2, 0.8]))
        table |= {"warm_up": dice.choice(["10min", "1h", "90min"])} if dice.random() < share else {}
        table |= {"underload_cost": Amount(1.5, 1, 1)} if dice.random() < share else {}
    if tables["generators"] and dice.random() < share:
        delivery = {"at": dice.choice(["2025-03-03T04:30", "2025-03-04T00:00"]), "litres": Amount(20)}
        tables["fuel_tank"] = {"capacity_litres": Amount(60), "initial_litres": Amount(dice.choice([5, 20, 60]))}
        tables["fuel_tank"]["deliveries"] = dice.choice([[], [delivery]])
    if dice.random() < share:
        tables["spinning_reserve"] = {"load_share": 0.2, "renewable_share": 0.5, "largest_unit": dice.random() < 0.5}


def problem_of(site, *, steps=8, step_minutes=60, spelling="plain", size=1.0, money=1.0, reverse=False):
    series, hours = {}, np.arange(steps) * step_minutes / 60 % 24

    def written(value):
        if isinstance(value, Amount):
            return value.value * size**value.size * money**value.money
        if isinstance(value, Varying):
            usual, other = written(value.usual), written(value.usual._replace(value=value.other))
            if spelling == "plain" and usual == other:
                return usual
            if spelling in ("plain", "tariff"):
                return {"default": usual, "bands": [{"from": "02:00", "to": "05:00", "value": other}]}
            values = np.where((hours >= 2) & (hours < 5), other, usual)
            series[name := f"s{len(series)}"] = values if spelling == "series" else values / 4
            return name if spelling == "series" else {"series": name, "scale": 4}
        if isinstance(value, dict):
            return {key: written(value[key]) for key in (reversed(value) if reverse else value)}
        return [written(one) for one in value] if isinstance(value, list) else value

    return make_problem(**written(site), series=series, steps=steps, step_minutes=step_minutes, at=START)
