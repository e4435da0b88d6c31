import numpy as np
import pytest

from mgcontroller.dispatch.fallback import plan_without_solver
from mgcontroller.studies.assessment.outages import LONGEST_HOURS, survive_outages
from tests.dispatch.builders import battery, home, make_problem

DIESEL = {"max_kw": 100, "energy_cost": 0.9}
QUIET_AT_NIGHT = {"default": 1, "bands": [{"from": "22:00", "to": "06:00", "value": 0}]}
ON_ONE_INVERTER = {"inverter_kw": 5, "inverter_shared_with": ["roof"]}
# Under a load of 8 kW, from midnight. The reserve keeps a battery full while the grid is up.
BACKUPS = {
    "a diesel": (DIESEL, None, LONGEST_HOURS),
    "a diesel in its quiet hours": (DIESEL | {"available": QUIET_AT_NIGHT}, None, 0),
    "a diesel whose least power is above the load": (DIESEL | {"min_kw": 30}, None, 0),
    "that diesel with a battery to take the rest": (DIESEL | {"min_kw": 30}, {}, LONGEST_HOURS),
    "a battery": (None, {}, 10),
    "a battery behind a small inverter": (None, ON_ONE_INVERTER, 0),
    "a battery with a cycle cap": (None, {"cycles_per_day": 0.1}, 1),
    "a battery for six of eight quiet hours": (
        DIESEL | {"available": QUIET_AT_NIGHT},
        {"capacity_kwh": 48},
        28,
    ),
}


def site(generator, store, **grid):
    tables = {"renewables": {"roof": {"available_kw": 0}}}
    tables |= {"generators": {"diesel": generator}} if generator else {}
    tables |= {"batteries": {"main": battery(80, 30, 1.0, reserve_soc=1.0) | store}} if store is not None else {}
    return make_problem(home(8, {"import_price": 0.3} | grid, **tables), steps=48)


def by_the_rules(problem):
    return plan_without_solver(problem, "", None, True).schedules


@pytest.mark.parametrize(("generator", "store", "hours"), BACKUPS.values(), ids=BACKUPS)
def test_the_hours_promised_are_those_that_the_plant_lasts(generator, store, hours):
    problem = site(generator, store)
    promised = survive_outages(problem, by_the_rules(problem)).hours[0]
    shed = np.flatnonzero(by_the_rules(site(generator, store, available=0))["home/house"].unserved_kw > 1e-6)
    lasted = shed[0] if len(shed) else LONGEST_HOURS
    assert promised == hours
    # To last, storage is filled from a generator, which the rules do not do.
    assert lasted == hours or (generator and store and lasted < hours)
