"""What an asset has shown that it cannot do. A fault is kept as an override that the controller sets itself."""

from typing import Literal, get_args

from mgcontroller.wording import significant

FaultKind = Literal["failed", "fault_contact", "derated_output", "derated_intake", "overrun"]
FAULTS = get_args(FaultKind)
# These end when a reading says so.
UNTRIED = ("fault_contact", "overrun")

Side = Literal["derated_output", "derated_intake"]
"""What it delivers, or a link sends from `from` to `to`; and the other way."""

# The input that each kind sets. An overrun sets none: a plan can only ask again.
FAULT_INPUTS = {
    "failed": "failed",
    "fault_contact": "failed",
    "derated_output": "derated_output_kw",
    "derated_intake": "derated_intake_kw",
}


def describe_fault(kind: str, power_kw: float | None) -> str:
    amount = f"no more than {significant(power_kw)} kW" if power_kw else "nothing"
    return {
        "failed": "has failed",
        "fault_contact": "reports a fault",
        "derated_output": f"gives {amount}",
        "derated_intake": f"takes {amount}",
        "overrun": "does more than it is told",
    }[kind]
