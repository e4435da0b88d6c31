"""CPU time of `report` on a year of 15-minute steps: one simulated day of the demo, repeated."""

import logging
import tempfile
import time
from pathlib import Path

from sqlalchemy import func, insert, select

from mgcontroller.audit.report import report_period
from mgcontroller.control.cycle import Cycle
from mgcontroller.starter.templates import DEMO
from mgcontroller.store.database import Database
from mgcontroller.store.tables import outcomes, plans, runs, setpoints
from mgcontroller.timeline import DAY_SECONDS

START = 1_750_032_000
STEPS_A_DAY = 96


def main() -> None:
    logging.disable(logging.WARNING)
    with tempfile.TemporaryDirectory() as folder:
        config = DEMO.create_or_renew(Path(folder) / "demo", START + DAY_SECONDS)
        assert config.control.step_seconds * STEPS_A_DAY == DAY_SECONDS
        with Database(config.database_location) as db:
            cycle = Cycle(config, db, simulate=True)
            for step in range(STEPS_A_DAY + 1):
                cycle.run(START + step * config.control.step_seconds)
            with db.writing() as connection:
                for column in (runs.c.first_step, plans.c.inputs, plans.c.document):
                    print(f"{column}: {connection.scalar(select(func.avg(func.length(column)))):.0f} bytes a run")
                for table in (runs, setpoints, outcomes):
                    for day in range(2, 366):
                        shifts = {"start": day * DAY_SECONDS, "id": day * STEPS_A_DAY, "run_id": day * STEPS_A_DAY}
                        moved = select(*(own + shifts[own.name] if own.name in shifts else own for own in table.c))
                        first_day = moved.where(table.c.start < START + DAY_SECONDS)
                        connection.execute(insert(table).from_select(list(table.c), first_day))
            for name, start in (("a year", None), ("a day", START + 365 * DAY_SECONDS)):
                began = time.process_time()
                with db.reading() as connection:
                    total = report_period(connection, config.timezone, start, by="day").total
                seconds = time.process_time() - began
                print(f"{name}: {total.measured.steps} steps, {len(config.network.assets)} assets, {seconds:.2f} s")


if __name__ == "__main__":
    main()
