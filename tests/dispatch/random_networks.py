"""Seeded random networks, with negative prices, shortages, surpluses and every optional setting."""

import random


def random_network(seed, *, power_scale=1.0, money_scale=1.0, awkward=False):
    """Return keyword arguments for `make_problem`. `awkward` adds what can force equipment to give way."""
    dice = random.Random(seed)
    steps, series = dice.randint(1, 7), {}

    def chance(probability):
        return dice.random() < probability

    def power(low, high):
        return round(dice.uniform(low, high), 1) * power_scale

    def price(low, high):
        return round(dice.uniform(low, high), 2) * money_scale

    def varying(draw, low, high):
        series[f"s{len(series)}"] = [draw(low, high) for _ in range(steps)]
        return f"s{len(series) - 1}"

    def some(**settings):
        return {key: value for key, value in settings.items() if chance(0.45)}

    def grid():
        table = {"import_price": varying(price, -0.15, 0.5)} | some(
            import_limit_kw=power(0, 12), demand_charge=price(0, 2)
        )
        if chance(0.7):
            table |= {"export_price": varying(price, -0.1, 0.3)} | some(export_limit_kw=power(0, 8))
        return table | {"separate_meters": chance(0.2)}

    def battery(renewables):
        table = {
            "capacity_kwh": power(1, 20),
            "charge_kw": power(0, 8),
            "discharge_kw": power(0, 8),
            "charge_efficiency": dice.choice([1.0, 0.9, 0.4]),
            "discharge_efficiency": dice.choice([1.0, 0.9]),
            "initial_soc": dice.choice([0.0, 0.1, 0.5, 0.9, 1.0]),
            "final_soc": dice.choice(["free", "free", 0.5, *["valued"] * awkward]),
            "charge_from_grid": chance(0.8),
            "export_to_grid": chance(0.8),
        } | some(min_soc=0.2, max_soc=0.8, wear_cost=price(0, 0.1))
        if renewables and chance(0.3):
            table |= {"inverter_kw": power(1, 6), "inverter_shared_with": [renewables.pop()]}
        return table

    def generator():
        table = {"max_kw": power(5, 10), "energy_cost": price(0.05, 0.6)} | some(
            min_kw=power(1, 4),
            running_cost=price(0, 1) * power_scale,
            start_cost=price(0, 2) * power_scale,
            ramp_up_kw_per_h=power(1, 6),
            ramp_down_kw_per_h=power(1, 6),
            min_up="3h",
            min_down="2h",
        )
        return table | (some(must_run=True, initial_kw=power(0, 5)) if awkward else {})

    def site():
        load = {"power_kw": varying(power, -2 * awkward, 10)} | some(
            critical_share=0.3, shed_cost=price(0.1, 1), retail_price=price(0, 0.3)
        )
        renewables = {
            f"pv{number}": {"available_kw": varying(power, -awkward, 12), "curtailable": not awkward or chance(0.5)}
            for number in range(dice.randint(0, 2))
        }
        free = list(renewables)
        tables = {
            "loads": {"load": load},
            "renewables": renewables,
            "batteries": {f"store{number}": battery(free) for number in range(dice.randint(0, 2))},
            "generators": {f"engine{number}": generator() for number in range(dice.choice([0, 0, 1, 2]))},
        }
        return tables | ({"grid": grid()} if chance(0.65) else {})

    sites = {name: site() for name in "abc"[: dice.randint(1, 3)]}
    pairs = [("a", "b"), ("c", "b"), ("a", "c")][: {1: 0, 2: 1, 3: dice.randint(2, 3)}[len(sites)]]
    links = {
        one + other: {"from": one, "to": other, "capacity_kw": power(0, 8)} | some(loss=0.1, fee=price(0, 0.05))
        for one, other in pairs
    }
    return {"sites": sites, "links": links, "series": series, "step_minutes": dice.choice([15, 60])}
