"""Backtest the Rye island month by month, beside load following and cycle charging to several stop levels.

The saving is against the cheapest of those in hindsight.

python -m benchmarks.islands DATA_FOLDER [--months 2020-02 ...] [--reserve on off]
"""

import argparse
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from unittest.mock import patch

from benchmarks.savings import MONTHLY, Case, Document, monthly, run_case
from mgcontroller.plant import practitioner

RESERVES = {"off": "", "on": "[sites.island.spinning_reserve]\nload_share = 0.1\nrenewable_share = 0.25\n"}
STOP_SOCS = (0.2, 0.3, 0.5, 0.8)


def compare(case: Case) -> tuple[Document, Document, dict[float, Document]]:
    both = run_case(case, ["mpc", "rules"], "highs")["policies"]
    cycles = {}
    for stop_soc in STOP_SOCS:
        with patch.object(practitioner, "STOP_SOC", stop_soc):
            cycles[stop_soc] = run_case(case, ["practitioner"], "highs")["policies"]["practitioner"]
    return both["mpc"], both["rules"], cycles


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("data_folder", type=Path, metavar="DATA_FOLDER")
    parser.add_argument("--months", nargs="+", metavar="YYYY-MM")
    parser.add_argument("--reserve", nargs="+", choices=RESERVES, default=list(RESERVES))
    parser.add_argument("--processes", type=int, default=1)
    arguments = parser.parse_args()
    site, *months = MONTHLY["island"]
    print(
        "| Reserve | Month | mpc | Load following |", *(f"Stop at {one} |" for one in STOP_SOCS), "Saving | kWh shed |"
    )
    print("|---|---|" + "--:|" * (len(STOP_SOCS) + 4))
    with ProcessPoolExecutor(arguments.processes) as pool:
        for reserve in arguments.reserve:
            cases = monthly(site(arguments.data_folder) + RESERVES[reserve], *months, arguments.months)
            for case, (ours, following, cycles) in zip(cases, pool.map(compare, cases), strict=True):
                costs = [one["cost"] for one in (ours, following, *cycles.values())]
                cells = [reserve, case.label, *(f"{one:,.1f}" for one in costs), f"{1 - costs[0] / min(costs[1:]):.1%}"]
                print("|", " | ".join(cells), f"| {ours['unserved_kwh']:.0f} |", flush=True)


if __name__ == "__main__":
    main()
