import pytest

from mgcontroller.config.sizing import SizingSettings
from mgcontroller.studies.assessment.designs import with_lifetime_costs
from mgcontroller.studies.sizing.cash_flow import CashFlow
from mgcontroller.studies.sizing.design import Choice


def terms(offer, **settings):
    sizing = SizingSettings.model_validate({"years": 4, "assets": {"a/b": {"capex": 100} | offer}} | settings)
    return sizing, [Choice("a/b", "capacity_kwh", sizing.assets["a/b"], 0.0, 99.0, 1.0)]


def money(saving, offer=None, **settings):
    return CashFlow.of(*terms(offer or {}, **settings), {"a/b": 10.0}, saving)


def test_a_level_saving_is_an_annuity():
    found = money(400, discount_rate=0.1)
    assert found.npv == pytest.approx(-1000 + 400 * 3.169865, abs=0.001)
    assert found.irr == pytest.approx(0.218623, abs=1e-6)
    assert found.payback_years == pytest.approx(2.5)


def test_growth_ageing_upkeep_and_replacement_by_hand():
    offer = {"fixed_cost": 50, "upkeep": 1, "ageing": 0.1, "life_years": 3, "replacement_share": 0.6}
    found = money(500, offer, price_growth=0.1)
    assert found.saving.tolist() == pytest.approx([0, 500, 500 * 1.1 * 0.9, 500 * 1.21 * 0.81, 500 * 1.331])
    assert found.upkeep.tolist() == pytest.approx([0, -10, -11, -12.1, -13.31])
    assert found.replacement.tolist() == [0, 0, 0, -600, 0]
    assert found.residual.tolist() == pytest.approx([0, 0, 0, 0, 400])
    # It is 76 short after two years, and the replacement puts it 198.05 back.
    assert found.payback_years == pytest.approx(3 + 198.05 / 652.19)


def test_nothing_is_replaced_in_the_last_year_and_a_part_year_counts_in_part():
    assert not money(400, {"life_years": 4}).replacement.any()
    assert not money(400, {"life_years": 4}).residual.any()
    assert money(400, years=2.5).saving.tolist() == [0, 400, 400, 200]


def test_what_never_pays_has_no_payback_and_a_loss_has_no_rate():
    assert money(200).payback_years is None
    assert money(200).irr < 0
    assert money(-5).irr is None


def test_sizing_is_given_the_price_at_which_the_npv_is_zero():
    offer = {"upkeep": 1, "ageing": 0.1, "life_years": 3}
    settings, choices = terms(offer, price_growth=0.05, discount_rate=0.07)
    saving = 10 * with_lifetime_costs(settings, choices).assets["a/b"].capex / settings.present_years
    assert CashFlow.of(settings, choices, {"a/b": 10.0}, saving).npv == pytest.approx(0, abs=1e-6)
