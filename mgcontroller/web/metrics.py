"""The status as Prometheus metrics."""

from collections.abc import Iterator
from dataclasses import dataclass

from prometheus_client import Metric
from prometheus_client.core import GaugeMetricFamily
from prometheus_client.registry import Collector

from mgcontroller.control.status import Status


@dataclass
class StatusCollector(Collector):
    status: Status

    def collect(self) -> Iterator[Metric]:
        status = self.status
        yield _gauge("healthy", "1 if there is no problem.", status.healthy)
        yield _gauge("alive", "1 if cycles are running.", status.alive)
        yield _gauge("problems", "Problems in the status.", len(status.problems))
        yield _gauge("warnings", "Warnings in the status.", len(status.warnings))
        yield _gauge("overrides", "Overrides in force or to come.", len(status.overrides))
        if run := status.run:
            yield _gauge("last_run_timestamp_seconds", "When the last setpoints were issued.", run.issued_at)
            yield _gauge("solve_seconds", "How long the last plan took.", run.solve_seconds)
            yield _gauge("plan_cost", "The cost of the last plan over its horizon.", run.cost)
            yield _gauge("plan_unserved_kwh", "Load that the last plan leaves unserved.", run.unserved_kwh)
            yield _gauge("plan_fallback", "1 if the last plan is not from a solver.", run.status == "fallback")
        for name, text, label, items, field in (
            ("setpoint_kw", "The power in force.", "asset", status.setpoints, "power_kw"),
            ("battery_soc", "State of charge, from 0 to 1.", "asset", status.batteries, "soc"),
            ("battery_energy_kwh", "Stored energy.", "asset", status.batteries, "energy_kwh"),
            ("reading_age_seconds", "The age of the last reading.", "asset", status.batteries, "reading_age_seconds"),
            ("tank_litres", "The fuel in a tank.", "asset", status.tanks, "litres"),
            ("tank_days_left", "How long it lasts at the last week's use.", "asset", status.tanks, "days_left"),
            ("generator_run_hours", "A generator's hour meter.", "asset", status.generators, "run_hours"),
            ("reserve_needed_kw", "The spinning reserve that is needed.", "asset", status.reserves, "needed_kw"),
            ("reserve_short_kw", "By how much it is short.", "asset", status.reserves, "short_kw"),
            ("fetch_age_seconds", "The age of the last good fetch.", "series", status.providers, "age_seconds"),
            ("device_writes_24h", "Writes in the last 24 hours.", "device", status.devices, "writes"),
            ("device_refreshes_24h", "Those that only kept a watchdog running.", "device", status.devices, "refreshes"),
        ):
            family = GaugeMetricFamily(f"mgctl_{name}", text, labels=[label])
            for item in items:
                if (value := getattr(item, field)) is not None:
                    family.add_metric([getattr(item, label)], value)
            yield family


def _gauge(name: str, text: str, value: float) -> Metric:
    return GaugeMetricFamily(f"mgctl_{name}", text, float(value))
