import numpy as np
import pytest

from mgcontroller.assets.inputs import series_behind
from mgcontroller.errors import InputError
from mgcontroller.settings.quantity import evaluate, multiplied
from tests.dispatch.builders import home, make_problem

EVENING_FEE = {"default": 0.04, "bands": [{"from": "01:30", "to": "03:00", "value": 0.2}]}
SERIES = {"spot": [0.1, 0.2, 0.3, 0.4], "tax": [1, 1, 2, 0]}


def grid_of(**grid):
    problem = make_problem(home(1, grid), series=SERIES)
    return problem.network.assets["home/grid"], problem.conditions["home/grid"]


@pytest.mark.parametrize(
    ("price", "expected"),
    [
        ({"series": "spot", "scale": 2, "add": EVENING_FEE}, [0.24, 0.52, 0.8, 0.84]),
        ({"series": "spot", "scale": "tax"}, [0.1, 0.2, 0.6, 0]),
        ({"series": "spot", "add": {"series": "tax", "scale": EVENING_FEE}}, [0.14, 0.32, 0.7, 0.4]),
    ],
)
def test_a_price_is_composed_of_series_and_bands(price, expected):
    grid, conditions = grid_of(import_price=price)
    assert conditions.inputs["import_price"] == pytest.approx(expected)
    series = series_behind(grid, conditions)
    assert series["spot"] == pytest.approx(SERIES["spot"])
    assert evaluate(multiplied(grid.import_price, 3), conditions.timeline, series) == pytest.approx(
        3 * np.array(expected)
    )


def test_a_composed_limit_applies_at_its_lowest_inside_a_step():
    dimmed = {"default": 10, "bands": [{"from": "00:30", "to": "01:00", "value": 4}]}
    _, conditions = grid_of(import_price=1, import_limit_kw={"series": "tax", "scale": dimmed})
    assert conditions.inputs["import_limit_kw"].tolist() == [4, 10, 20, 0]


def test_a_dated_band_holds_once_and_counts_for_its_share_of_a_step():
    event = {"start": "2025-03-03T01:45", "end": "2025-03-03T03:00", "value": 1.0}
    problem = make_problem(home(1, {"import_price": {"default": 0, "bands": [event]}}), steps=48)
    assert problem.conditions["home/grid"].inputs["import_price"].tolist() == [0, 0.25, 1] + [0] * 45


@pytest.mark.parametrize(
    ("price", "message"),
    [
        ({"series": "spot", "add": "taxx"}, r'import_price.add: there is no \[series.taxx\]; did you mean "tax"'),
        ({"default": 0, "bands": [{"start": "2025-03-03", "end": "2025-03-03", "value": 1}]}, "end must be later"),
    ],
)
def test_a_bad_part_is_named(price, message):
    with pytest.raises(InputError, match=message):
        grid_of(import_price=price)
