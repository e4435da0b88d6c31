import pytest

from mgcontroller.assets.schedule import Setpoint
from mgcontroller.config.load import parse_config
from mgcontroller.plant.rule_wording import describe_rule

BATTERY = {"batteries": {"b": {"capacity_kwh": 9, "charge_kw": 9, "discharge_kw": 9}}}
NETWORK = parse_config(
    {
        "sites": {
            "town": BATTERY | {"grid": {"import_price": 1}, "renewables": {"pv": {"available_kw": 1}}},
            "hill": BATTERY,
            "isle": BATTERY,
        },
        "links": {"cable": {"from": "town", "to": "hill", "capacity_kw": 5}},
    }
).network


def words(address, power_kw, standstills=(), **levels):
    details = {f"grid_{key}_kw": level_kw for key, level_kw in levels.items()}
    return describe_rule(
        Setpoint(address, 0, 900, power_kw=power_kw, **details), NETWORK, dict.fromkeys(standstills, "down")
    )


@pytest.mark.parametrize(
    ("power_kw", "levels", "expected"),
    [
        (5, {}, ""),
        (0, {"min": 0, "max": 0}, "keep import and export at zero"),
        (5, {"min": -80, "max": 0, "ease": 0}, "cover just what the site needs; charge rather than export over 80 kW"),
        (-5, {"min": 0, "max": 150, "ease": 0}, "store just the surplus; discharge rather than import over 150 kW"),
        (5, {"min": 40, "max": 40, "ease": 40}, "hold import at 40 kW"),
        (-5, {"min": 40, "ease": 40}, "hold import at 40 kW by charging"),
        (0, {"min": 0, "max": 150}, "discharge rather than import over 150 kW; charge rather than export"),
        (5, {"max": -80}, "discharge more rather than export under 80 kW"),
        (-5, {"ease": 150}, "charge less rather than import over 150 kW"),
    ],
)
def test_levels_at_a_meter(power_kw, levels, expected):
    assert words("town/b", power_kw, **levels) == expected


def test_a_renewable_is_cut_back():
    assert words("town/pv", 1, min=0) == "cut back rather than export"


def test_without_a_working_grid_the_rule_speaks_of_the_sites():
    assert words("hill/b", 1, min=0, max=0, ease=0) == "take up what the linked sites lack or have spare"
    assert words("town/b", 1, ["town/grid", "cable"], min=0, max=0) == "take up what the site lacks or has spare"
    assert words("isle/b", 0, min=0) == "charge if the site has power spare"
