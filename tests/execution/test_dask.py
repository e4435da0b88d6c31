import os
import signal
import socket
import subprocess
import sys
from functools import partial
from pathlib import Path

from distributed import Client

from mgcontroller.dispatch import batches
from mgcontroller.studies.backtest import run_backtest, run_policy
from tests.execution.fleets import assert_as_serial, fleet, planner, signalled_once, workers

# The scheduler and the workers serve health checks even with no dashboard.
LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


def test_plans_outlive_a_killed_worker_and_then_the_scheduler(monkeypatch, tmp_path, study):
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    address, processes = f"tcp://127.0.0.1:{port}", []
    environment = os.environ | {"PYTHONPATH": str(Path(__file__).parents[2]), "TMPDIR": str(tmp_path)}

    def start(program, *arguments):
        command = [sys.executable, "-m", f"distributed.cli.dask_{program}", *arguments, *LOOPBACK]
        processes.append(subprocess.Popen(command, env=environment, cwd=tmp_path))

    try:
        start("scheduler", "--port", str(port))
        for _ in range(2):
            start("worker", address, "--nthreads", "1", "--no-nanny")
        with Client(address, timeout=60, set_as_default=False) as client:
            client.wait_for_workers(2, timeout=60)
        kept = planner(workers(scheduler=address, workers=1), time_limit="120s")
        with monkeypatch.context() as patch:
            patch.setattr(batches, "_solve_batch", partial(signalled_once, tmp_path / "killed", signal.SIGKILL))
            plan = kept.plan(fleet())
        assert_as_serial(plan)
        assert plan.warnings == []
        assert [process.poll() for process in processes].count(-signal.SIGKILL) == 1

        own, told = study(f'scheduler = "{address}"'), set()
        backtest = run_backtest(own, ["mpc", "rules"], lambda policy, _: told.add(policy))
        assert backtest.policies["mpc"].bill == run_policy(own, "mpc").bill
        assert "mpc" in told and not any("Dask" in warning for warning in backtest.warnings)

        processes[0].kill()
        monkeypatch.setattr("mgcontroller.execution.workers._CONNECT_SECONDS", 1)
        plan = kept.plan(fleet())
        assert_as_serial(plan)
        assert plan.warnings == [
            f"work was taken back from the Dask cluster at {address}: its scheduler does not answer"
        ]
    finally:
        for process in processes:
            process.kill()
            process.wait()
