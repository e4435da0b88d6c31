"""PyPSA's `optimize` with its default solver, HiGHS. Describing the network is not timed."""

import logging
import time

import pandas as pd
import pypsa

from benchmarks.speed import depot


def _network(window: pd.DataFrame, sites: int) -> pypsa.Network:
    window = window.tz_localize(None)
    buses = pd.Index([f"depot{site}" for site in range(sites)])

    def by_site(column: str) -> pd.DataFrame:
        return pd.DataFrame({bus: window[column.format(site)] for site, bus in enumerate(buses)})

    network = pypsa.Network()
    network.set_snapshots(window.index)
    network.snapshot_weightings *= depot.STEP_HOURS
    network.add("Bus", buses)

    def add(component: str, suffix: str, **attributes: object) -> None:
        network.add(component, buses, suffix=suffix, bus=buses, **attributes)

    spot, pv = by_site("spot"), by_site("pv{}")
    peak_kw = max(pv.max().max(), 1.0)
    energy_kwh = depot.SOC * depot.CAPACITY_KWH
    final_kwh = pd.DataFrame(float("nan"), index=window.index, columns=buses)
    final_kwh.iloc[-1] = energy_kwh
    add("Load", " load", p_set=by_site("load{}"))
    add("Generator", " pv", p_nom=peak_kw, p_max_pu=pv / peak_kw)
    add("Generator", " import", p_nom=depot.GRID_KW, marginal_cost=spot + depot.IMPORT_MARKUP)
    add("Generator", " export", p_nom=depot.GRID_KW, p_min_pu=-1, p_max_pu=0, marginal_cost=spot)
    add(
        "StorageUnit",
        " battery",
        p_nom=depot.BATTERY_KW,
        max_hours=depot.CAPACITY_KWH / depot.BATTERY_KW,
        efficiency_store=depot.EFFICIENCY,
        efficiency_dispatch=depot.EFFICIENCY,
        state_of_charge_initial=energy_kwh,
        state_of_charge_set=final_kwh,
    )
    if sites > 1:
        here, onward = list(buses), [*buses[1:], buses[0]]
        link = {"p_nom": depot.LINK_KW, "efficiency": 1 - depot.LINK_LOSS}
        network.add("Link", buses + " forward", bus0=here, bus1=onward, **link)
        network.add("Link", buses + " backward", bus0=onward, bus1=here, **link)
    return network


def solve(window: pd.DataFrame, sites: int) -> tuple[float, float]:
    network = _network(window, sites)
    began = time.perf_counter()
    _, condition = network.optimize(solver_options={"output_flag": False}, progress=False)
    seconds = time.perf_counter() - began
    if condition != "optimal":
        raise SystemExit(f"it ended as {condition}")
    return seconds, float(network.objective)


if __name__ == "__main__":
    logging.disable(logging.CRITICAL)
    depot.serve(lambda case: solve)
