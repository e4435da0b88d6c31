"""Small islands, on hourly steps that are known in advance."""

import pandas

import mgcontroller

# The same as the estimate for a set without a curve.
CURVE = [[0, 8], [100, 33]]
DIESEL = {"max_kw": 100, "fuel_curve": CURVE, "fuel_price": 1}
LOSSLESS = {"charge_efficiency": 1, "discharge_efficiency": 1}


def island(load, sun=None, *, quotes=None, sizing=None, control=None, **tables):
    site = {"loads": {"town": {"power_kw": "load"}}, **tables}
    series = {"load": load}
    if sun is not None:
        site["renewables"], series["sun"] = {"pv": {"available_kw": "sun"}}, sun
    document = {
        "control": {"step": "1h", "horizon": "6h", "solver": "highs"} | (control or {}),
        "execution": {"workers": 1},
        "series": {name: {} for name in series},
        "sites": {"isle": site},
        "sizing": {"years": 10, "assets": quotes or {}} | (sizing or {}),
    }
    hours = pandas.date_range("2024-03-01", periods=len(load), freq="h")
    return mgcontroller.load_config(document, pandas.DataFrame(series, hours, dtype=float))
