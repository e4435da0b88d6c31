from pathlib import Path

import numpy as np
import pytest

from mgcontroller.assets.overrides import Override
from mgcontroller.config.load import parse_config
from mgcontroller.forecast.forecaster import Forecaster
from mgcontroller.sources.intervals import Intervals
from mgcontroller.timeline import DAY_SECONDS as DAY
from mgcontroller.timeline import HOUR_SECONDS as HOUR
from mgcontroller.timeline import parse_instant

WORKING_KWH, IDLE_KWH = 14 * 20 + 10 * 100, 24 * 20


def make_config(holidays=(), **load):
    document = {
        "timezone": "Europe/Berlin",
        "holidays": list(holidays),
        "control": {"step": "1h", "horizon": "24h"},
        "series": {"load": {"available": "measured"}},
        "sites": {"works": {"loads": {"hall": {"power_kw": "load"} | load}}},
    }
    return parse_config(document, Path("mgctl.toml"))


PLAIN = make_config()


def at(text):
    return parse_instant(text, PLAIN.timezone)


SPAN = PLAIN.span(at("2023-04-01"), at("2024-11-01"))
DATES = (SPAN.local_starts // DAY).astype("datetime64[D]")
IS_DAYTIME = np.isin(SPAN.local_starts % DAY // HOUR, range(8, 18))
NOISE = np.random.default_rng(0).normal(0, 1, SPAN.count)


def during(start, end):
    return (SPAN.starts >= at(start)) & (SPAN.starts < at(end))


def works(closed=(), shut=False, weekmask="1111100", shut_kw=20.0):
    is_working = IS_DAYTIME & np.is_busday(DATES, weekmask, list(closed))
    return np.where(is_working, np.where(shut, shut_kw, 100.0), 20.0) + NOISE


class Source:
    def __init__(self, values):
        self.intervals = Intervals.from_steps(SPAN, values)

    def read(self, name, timeline):
        return self.intervals.on(timeline)


def forecaster(values, config=PLAIN, overrides=()):
    made = Forecaster(config, Source(values))
    made.announce(overrides)
    return made


def forecast(made, time):
    return made.forecast("load", at(time), PLAIN.horizon(at(time))).values


def kwh(made, time):
    return pytest.approx(forecast(made, time).sum(), rel=0.04)


def order(kind, start, end, cleared=None):
    return Override("works/hall", kind, at(start), at(end), cleared_at=cleared and at(cleared))


@pytest.mark.parametrize("weekmask", ["1111100", "1111001", "1111110"])
def test_a_first_holiday_is_a_rest_day_and_leaves_no_trace(weekmask):
    made = forecaster(works(["2024-05-01"], weekmask=weekmask), make_config(["2024-05-01"]))
    assert [kwh(made, f"2024-05-{day}") for day in ("01", "02", "08")] == [IDLE_KWH, WORKING_KWH, WORKING_KWH]
    errors = made.past_errors("load", at("2024-05-08"), PLAIN.horizon(at("2024-05-08")))
    assert abs(errors).max() < 15  # the holiday is 80 below a working day


@pytest.mark.parametrize(
    "values", [works(weekmask="1111111"), IS_DAYTIME * np.random.default_rng(1).random(SPAN.count)]
)
def test_a_series_that_keeps_no_holidays_is_forecast_as_without_them(values):
    made, plain = forecaster(values, make_config(["DE-BY"])), forecaster(values)
    for day in ("2024-05-01", "2024-05-02", "2024-05-09"):
        assert forecast(made, day).tolist() == forecast(plain, day).tolist()
    assert not made.rest_days("load", SPAN, at("2024-05-09")).any()


def test_earlier_holidays_overrule_the_week():
    days = ["2024-01-10", "2024-05-01"]
    assert kwh(forecaster(works(), make_config(days)), "2024-05-01") == WORKING_KWH
    open_all_week = forecaster(works(days, weekmask="1111111"), make_config(days))
    assert kwh(open_all_week, "2024-05-01") == IDLE_KWH


def test_a_holiday_that_was_worked_last_year_is_worked_again():
    kept = ["2024-05-01", "2024-05-09", "2024-10-03"]
    made = forecaster(works(kept), make_config([*kept, "2023-08-15", "2024-08-15"]))
    assert [kwh(made, "2024-08-15"), kwh(made, "2024-10-03")] == [WORKING_KWH, IDLE_KWH]


@pytest.mark.parametrize(("bridges", "expected_kwh"), [([], WORKING_KWH), (["2024-05-10"], IDLE_KWH)])
def test_a_bridge_day_is_like_earlier_ones(bridges, expected_kwh):
    thursdays = ["2024-05-09", "2024-10-03"]
    made = forecaster(works(thursdays + bridges), make_config(thursdays))
    assert [kwh(made, day) for day in ("2024-10-02", "2024-10-04")] == [WORKING_KWH, expected_kwh]


def test_a_holiday_that_turns_out_to_be_worked_is_corrected_within_hours():
    made = forecaster(works(), make_config(["2024-05-01", "2024-05-02"]))
    values = forecast(made, "2024-05-01T10:00")
    assert values[:8].min() > 80
    assert values[8:].max() < 25


@pytest.mark.parametrize("end", ["2024-07-15", "2024-08-05", "2024-10-14"])
@pytest.mark.parametrize("is_announced", [True, False])
def test_after_a_shutdown_of_any_length_the_forecast_is_at_once_the_ordinary_one(end, is_announced):
    announced = order("shutdown", "2024-07-08", end) if is_announced else order("return", end, f"{end}T23:00")
    shut = during("2024-07-08", end)
    made = forecaster(works(shut=shut), overrides=[announced])
    days = [str(np.datetime64(end) + offset) for offset in range(-3, 8)]
    never_shut = forecaster(works())
    assert [kwh(made, day) for day in days] == [IDLE_KWH] * 3 + [forecast(never_shut, day).sum() for day in days[3:]]
    assert made.rest_days("load", SPAN, at(days[-1])).tolist() == shut.tolist()
    assert not np.isnan(made.past_errors("load", at(end), PLAIN.horizon(at(end)))).any()


@pytest.mark.parametrize("weekmask", ["1111100", "1111111"])
@pytest.mark.parametrize("sign", [1, -1])
def test_a_first_shutdown_is_at_the_rest_day_or_base_load(weekmask, sign):
    shutdowns = [{"start": "2024-07-08T12:00", "end": "2024-07-20"}]
    config = make_config(shutdowns=shutdowns, power_kw={"series": "load", "scale": sign})
    values = sign * forecast(forecaster(sign * works(weekmask=weekmask), config), "2024-07-08")
    assert values == pytest.approx([20] * 8 + [100] * 4 + [20] * 12, abs=4)


def test_a_shutdown_is_like_the_last_one():
    spans = [("2024-01-02", "2024-01-13"), ("2024-07-08", "2024-07-20")]
    made = forecaster(works(shut=during(*spans[0]), shut_kw=50), overrides=[order("shutdown", *span) for span in spans])
    assert [kwh(made, "2024-07-08"), kwh(made, "2024-07-13")] == [IDLE_KWH + 300, IDLE_KWH]


def test_each_announcement_shows_at_once_and_overrules_earlier_ones():
    made, shutdown = (
        forecaster(works(shut=during("2024-07-08", "2024-07-17"))),
        ("shutdown", "2024-07-08", "2024-08-05"),
    )
    for overrides, end in [
        ([order(*shutdown)], "2024-08-05"),
        ([order(*shutdown), order("return", "2024-07-17", "2024-08-05")], "2024-07-17"),
        ([order(*shutdown, cleared="2024-07-17")], "2024-07-17"),
        ([order(*shutdown, cleared="2024-07-01")], "2024-07-08"),
        ([order(*shutdown, cleared="2024-09-01")], "2024-07-08"),
        ([order(*shutdown), order("return", "2024-07-17", "2024-08-05", cleared="2024-07-16")], "2024-08-05"),
    ]:
        made.announce(overrides)
        assert made.rest_days("load", SPAN, at("2024-07-17")).tolist() == during("2024-07-08", end).tolist()


def test_a_return_from_no_shutdown_changes_nothing():
    made = forecaster(works(), make_config(returns=["2024-07-15"]))
    assert forecast(made, "2024-07-15").tolist() == forecast(forecaster(works()), "2024-07-15").tolist()


@pytest.mark.parametrize("first", ["2024-07-05T12:00", "2024-07-09", "2024-07-12"])
def test_history_that_begins_with_a_shutdown_still_gives_a_forecast(first):
    values = np.where(SPAN.starts < at(first), np.nan, works(shut=True))
    made = forecaster(values, make_config(["DE"]), [order("shutdown", "2024-07-06", "2024-07-20")])
    for day in ("2024-07-10", "2024-07-19T12:00", "2024-07-22"):
        assert forecast(made, day) == pytest.approx(0 if day < first else 20, abs=4)
        assert made.past_errors("load", at(day), PLAIN.horizon(at(day))).shape == (28, 24)
