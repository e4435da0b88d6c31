"""What a few weeks of history cannot show."""

import numpy as np
import pytest

from mgcontroller.outlook.values.error_chain import fit_chain
from mgcontroller.outlook.values.surges import find_surges


def test_an_error_past_the_worst_seen_is_foreseen():
    errors = np.random.default_rng(0).laplace(0, 1, 672)
    surprises = fit_chain(errors, 1, 24, 1.0).surprises_at(0.0)
    assert (np.diff(surprises) > 0).all()
    assert errors.max() < surprises[-1] < 2 * errors.max()


def test_errors_that_are_bounded_get_no_long_tail():
    assert fit_chain(np.random.default_rng(0).uniform(-1, 1, 672), 1, 24, 1.0).surprises_at(0.0)[-1] < 1.3


def test_a_record_day_is_remembered_on_top_of_the_latest_weeks():
    days_kw = np.full((120, 24), 10.0)
    days_kw[40, 5:7], days_kw[80:] = (30, 50), 12
    records = find_surges(days_kw)
    assert records.days_kw.tolist() == [[12] * 5 + [32, 52] + [12] * 17]
    assert records.onsets_kw.tolist() == [32]
    assert records.chance == pytest.approx(1 / (113 * 24))


def test_a_season_s_slow_rise_and_a_first_week_set_no_records():
    days_kw = np.linspace(10, 40, 120)[:, None] + np.zeros(24)
    days_kw[3] = 90
    assert len(find_surges(days_kw).days_kw) == 0
