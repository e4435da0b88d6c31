"""A plain MILP with binaries at every step, written from the manual and sharing no code with the product."""

import math
from collections import defaultdict
from itertools import permutations

import pulp

BIG_KW = 200


class Reference:
    def __init__(self, sites, links, series, step_minutes):
        self.problem = pulp.LpProblem("reference", pulp.LpMinimize)
        self.series, self.hours = series, step_minutes / 60
        self.steps = range(len(next(iter(series.values()))))
        self.money, self.critical, self.unserved, self.short = [], [], [], []
        self.supply, self.draw = defaultdict(list), defaultdict(list)
        self.count = 0
        self.heights, self.flows = {}, {}
        for link in links.values():
            self.link(link)
        for name, site in sites.items():
            self.site(name, site)

    def solve(self):
        """Return the least cost after the least critical shedding, other shedding and missed final charge."""
        for terms in (self.critical, self.unserved, self.short, self.money):
            objective = pulp.lpSum(terms) + self.variable(0)
            self.problem.setObjective(objective)
            self.problem.solve(pulp.HiGHS(msg=False, gapRel=0, mip_feasibility_tolerance=1e-9))
            assert self.problem.sol_status == pulp.LpSolutionOptimal
            self.problem += objective <= objective.value() + 1e-7
        return objective.value()

    def variable(self, upper=BIG_KW, category="Continuous"):
        self.count += 1
        return self.problem.add_variable(f"v{self.count}", 0, upper, category)

    def at(self, value, step):
        return self.series[value][step] if isinstance(value, str) else value

    def exclusive(self, first, second):
        choice = self.variable(1, "Binary")
        self.problem += first <= BIG_KW * choice
        self.problem += second <= BIG_KW * (1 - choice)
        return choice

    def link(self, link):
        for step in self.steps:
            forward, backward = self.variable(link["capacity_kw"]), self.variable(link["capacity_kw"])
            # Power only flows downhill between made-up heights, so never round a ring.
            is_forward = self.exclusive(forward, backward)
            for site in (link["from"], link["to"]):
                self.heights.setdefault((site, step), self.variable(3))
            fall = self.heights[link["from"], step] - self.heights[link["to"], step]
            self.problem += fall >= 1 - 4 * (1 - is_forward)
            self.problem += -fall >= 1 - 4 * is_forward
            for sent, sender, receiver in ((forward, link["from"], link["to"]), (backward, link["to"], link["from"])):
                self.draw[sender, step].append(sent)
                self.supply[receiver, step].append(sent * (1 - link.get("loss", 0)))
                self.money.append(sent * link.get("fee", 0) * self.hours)

    def site(self, name, site):
        grid = site.get("grid", {"import_price": 0, "import_limit_kw": 0})
        bought = [self.variable(grid.get("import_limit_kw", BIG_KW)) for _ in self.steps]
        sold = [self.variable(grid.get("export_limit_kw", BIG_KW) * ("export_price" in grid)) for _ in self.steps]
        outputs = {
            key: [self.variable(self.at(table["available_kw"], step)) for step in self.steps]
            for key, table in site.get("renewables", {}).items()
        }
        for load in site["loads"].values():
            self.load(name, load)
        for battery in site.get("batteries", {}).values():
            self.battery(name, battery, bought, sold, outputs)
        for giver, taker in permutations(site.get("batteries", {}).values(), 2) if "grid" in site else ():
            buys_for = giver["charge_from_grid"] and not taker["charge_from_grid"]
            if buys_for or (taker["export_to_grid"] and not giver["export_to_grid"]):
                for step in self.steps:
                    self.exclusive(self.flows[id(giver), step][1], self.flows[id(taker), step][0])
        for generator in site.get("generators", {}).values():
            self.generator(name, generator)
        for step in self.steps:
            supply = pulp.lpSum(self.supply[name, step] + [output[step] for output in outputs.values()])
            self.problem += supply + bought[step] == pulp.lpSum(self.draw[name, step]) + sold[step]
            if grid.get("separate_meters"):
                self.problem += sold[step] <= supply
            else:
                self.exclusive(bought[step], sold[step])
        self.tariff(grid, bought, sold)

    def tariff(self, grid, bought, sold):
        peak = self.variable()
        self.money.append(peak * grid.get("demand_charge", 0))
        for step in self.steps:
            self.problem += bought[step] <= peak
            self.money.append(bought[step] * self.at(grid["import_price"], step) * self.hours)
            self.money.append(-sold[step] * self.at(grid.get("export_price", 0), step) * self.hours)

    def load(self, site, load):
        for step in self.steps:
            demand, share = self.at(load["power_kw"], step), load.get("critical_share", 0)
            critical, other = self.variable(demand * share), self.variable(demand * (1 - share))
            self.draw[site, step].append(demand - critical - other)
            self.critical.append(critical)
            if "shed_cost" not in load:
                self.unserved.append(other)
            self.money.append((critical + other) * load.get("shed_cost", 0) * self.hours)
            self.money.append(-(demand - critical - other) * load.get("retail_price", 0) * self.hours)

    def battery(self, site, battery, bought, sold, outputs):
        capacity = battery["capacity_kwh"]
        energy = battery["initial_soc"] * capacity
        for step in self.steps:
            charge, discharge = (
                self.variable(self.at(battery["charge_kw"], step)),
                self.variable(battery["discharge_kw"]),
            )
            charging, after = self.variable(1, "Binary"), self.variable(capacity)
            stored = charge * battery["charge_efficiency"] - discharge * (1 / battery["discharge_efficiency"])
            discharging = self.variable(1, "Binary")
            stored -= battery.get("running_loss_kw", 0) * (charging + discharging)
            kept = (1 - battery.get("self_discharge_per_day", 0)) ** (self.hours / 24)
            self.problem += after == energy * kept + stored * self.hours
            self.battery_limits(battery, step, (charge, discharge, charging, discharging), (energy, after))
            energy = after
            self.problem += charging + discharging <= 1
            self.problem += charge <= BIG_KW * charging
            self.problem += discharge <= BIG_KW * discharging
            self.flows[id(battery), step] = charge, discharge
            self.problem += energy >= battery.get("min_soc", 0) * capacity * discharging
            self.problem += energy <= capacity - (1 - battery.get("max_soc", 1)) * capacity * charging
            if not battery["charge_from_grid"]:
                self.exclusive(charge, bought[step])
            if not battery["export_to_grid"]:
                self.exclusive(discharge, sold[step])
            for key in battery.get("inverter_shared_with", []):
                self.problem += discharge - charge + outputs[key][step] <= battery["inverter_kw"]
                self.problem += discharge - charge + outputs[key][step] >= -battery["inverter_kw"]
            self.supply[site, step].append(discharge)
            self.draw[site, step].append(charge)
            self.money.append(discharge * battery.get("wear_cost", 0) * self.hours)
        if battery["final_soc"] != "free":
            self.short.append(self.variable())
            self.problem += energy + self.short[-1] >= battery["final_soc"] * capacity

    def battery_limits(self, battery, step, flows, energies):
        """A plain battery has no more."""

    def generator(self, site, generator):
        least = generator.get("min_kw", 0)
        up, down = (generator.get(f"ramp_{way}_kw_per_h", BIG_KW) * self.hours for way in ("up", "down"))
        stay_on, stay_off = (
            math.ceil(int(generator.get(key, "0h")[:-1]) / self.hours) for key in ("min_up", "min_down")
        )
        on = [self.variable(1, "Binary") for _ in self.steps]
        before_kw = was_on = 0
        for step in self.steps:
            output, start = self.variable(), self.variable(1)
            self.problem += output <= generator["max_kw"] * on[step]
            self.problem += output >= least * on[step]
            self.problem += start >= on[step] - was_on
            self.problem += output - before_kw <= up * was_on + max(least, up) * (1 - was_on)
            self.problem += before_kw - output <= down * on[step] + max(least, down) * (1 - on[step])
            for later in on[step + 1 : step + stay_on]:
                self.problem += later >= on[step] - was_on
            for later in on[step + 1 : step + stay_off]:
                self.problem += 1 - later >= was_on - on[step]
            self.supply[site, step].append(output)
            self.money.append(
                (output * generator["energy_cost"] + on[step] * generator.get("running_cost", 0)) * self.hours
            )
            self.money.append(start * generator.get("start_cost", 0))
            before_kw, was_on = output, on[step]
