"""Backtest the Rye island month by month, beside load following and cycle charging at its best stop level in hindsight.

python -m benchmarks.islands DATA_FOLDER [--months 2020-02 ...] [--reserve on off]
"""

import argparse
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from unittest.mock import patch

from benchmarks.savings import MONTHLY, Case, Document, monthly, run_case
from mgcontroller.plant import practitioner

RESERVES = {"off": "", "on": "[sites.island.spinning_reserve]\nload_share = 0.1\nrenewable_share = 0.25\n"}
STOP_SOCS = (0.2, 0.3, 0.5, 0.8, 1.0)


def compare(case: Case) -> tuple[Document, Document, float, Document]:
    both = run_case(case, ["mpc", "rules"], "highs")["policies"]
    cycles = {}
    for stop_soc in STOP_SOCS:
        with patch.object(practitioner, "STOP_SOC", stop_soc):
            cycles[stop_soc] = run_case(case, ["practitioner"], "highs")["policies"]["practitioner"]
    best = min(cycles, key=lambda stop_soc: cycles[stop_soc]["cost"])
    return both["mpc"], both["rules"], best, cycles[best]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("data_folder", type=Path, metavar="DATA_FOLDER")
    parser.add_argument("--months", nargs="+", metavar="YYYY-MM")
    parser.add_argument("--reserve", nargs="+", choices=RESERVES, default=list(RESERVES))
    parser.add_argument("--processes", type=int, default=1)
    arguments = parser.parse_args()
    site, *months = MONTHLY["island"]
    print("| Reserve | Month | mpc | Load following | Cycle charging (stop level) | Saving | Unserved by each, kWh |")
    print("|---|---|--:|--:|--:|--:|--:|")
    with ProcessPoolExecutor(arguments.processes) as pool:
        for reserve in arguments.reserve:
            cases = monthly(site(arguments.data_folder) + RESERVES[reserve], *months, arguments.months)
            for case, (ours, following, stop_soc, cycling) in zip(cases, pool.map(compare, cases), strict=True):
                saving = 1 - ours["cost"] / min(following["cost"], cycling["cost"])
                costs = f"{ours['cost']:,.1f} | {following['cost']:,.1f} | {cycling['cost']:,.1f} ({stop_soc})"
                unserved = ", ".join(f"{one['unserved_kwh']:.0f}" for one in (ours, following, cycling))
                print(f"| {reserve} | {case.label} | {costs} | {saving:.1%} | {unserved} |", flush=True)


if __name__ == "__main__":
    main()
