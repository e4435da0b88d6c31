"""`mgctl run`."""

from contextlib import ExitStack

import click

from mgcontroller.cli.output import json_option, print_json
from mgcontroller.cli.plan_view import all_steps_option, print_plan
from mgcontroller.cli.session import Session
from mgcontroller.errors import InputError, describe_failure


def _check_listen(_context: click.Context, _option: click.Parameter, text: str | None) -> str | None:
    if text is not None:
        from mgcontroller.config.http import parse_listen

        try:
            parse_listen(text)
        except ValueError as error:
            raise click.BadParameter(str(error)) from None
    return text


listen_option = click.option(
    "--listen", metavar="HOST:PORT", callback=_check_listen, help='Where to serve the HTTP API, or "off".'
)


@click.command("run")
@click.option("--once", is_flag=True, help="Run one cycle and exit, for cron or a timer.")
@click.option("--at", metavar="TIME", help="With --once: run the cycle as of this time instead of now.")
@click.option("--replan", is_flag=True, help="With --once: plan again even if this step has been commanded.")
@click.option("--simulate", is_flag=True, help="Have a simulated plant carry out each finished step.")
@listen_option
@all_steps_option
@json_option
@click.pass_obj
def command(
    session: Session,
    once: bool,
    at: str | None,
    replan: bool,
    simulate: bool,
    listen: str | None,
    all_steps: bool,
    as_json: bool,
) -> None:
    """Run the controller: at every step, plan ahead, then store and log the step's setpoints.

    A step is commanded only once, so a restart or a repeated --once is safe. SIGTERM or Ctrl-C stops the controller
    after the cycle in progress. The configuration is reloaded when it changes, or on SIGHUP.
    """
    needs_once = {"--at": at is not None, "--replan": replan, "--all-steps": all_steps, "--json": as_json}
    for flag, is_given in needs_once.items():
        if is_given and not once:
            raise click.UsageError(f"{flag} needs --once")
    if once and listen:
        raise click.UsageError("--once serves nothing, so it takes no --listen")
    live = session.use_last_good_config()
    config, now = live.config, session.instant(at)

    from mgcontroller.control.cycle import Cycle
    from mgcontroller.control.cycle_log import log_idle
    from mgcontroller.daemon.alerts import Alerts
    from mgcontroller.daemon.notes import Note

    alerts = Alerts(Note("health", session.config_path, session.database_override))
    db = failure = None
    with ExitStack() as stack:
        stack.callback(alerts.finish, config)
        try:
            db = stack.enter_context(session.open_database())
            cycle = Cycle(config, db, simulate=simulate)
            if once and at is None and any(series.provider for series in config.series.values()):
                from mgcontroller.daemon.service import fetch_unless_daemon

                fetch_unless_daemon(config, db)
                now = session.instant(None)
            if once:
                if config.devices and at is None:
                    from mgcontroller.daemon.service import run_once_with_devices

                    result, now = run_once_with_devices(cycle, replan=replan), session.instant(None)
                else:
                    result = cycle.run(now, replan=replan)
                document = cycle.document(result.run)
                live.remember()
        except Exception as error:
            failure = describe_failure(error)
            if db is None and not isinstance(error, InputError):
                log_idle(config, now)
            raise
        finally:
            if once or failure:
                alerts.report(config, db, now, [live.problem, failure])
        if not once:
            from mgcontroller.daemon.service import run_daemon
            from mgcontroller.web.server import serving

            location = session.database_location
            run_daemon(cycle, live, alerts, lambda daemon: serving(lambda: cycle.config, location, daemon, listen))
            return
    if not result.is_new:
        click.echo(f"Run {result.run.id} has commanded this step already; --replan plans it again.", err=True)
    if as_json:
        print_json(document)
    else:
        print_plan(document, config, all_steps)
    if live.problem:
        raise InputError(live.problem)
