import os
import subprocess
import sys
from pathlib import Path

import pytest

from mgcontroller.cli.main import COMMANDS


@pytest.mark.parametrize("name", COMMANDS)
def test_every_command_has_help_and_is_in_the_manual(mgctl, name):
    mgctl.config.unlink()
    assert "Usage:" in mgctl(f"{name} --help").stdout
    assert f"`{name}" in (Path(__file__).parents[2] / "docs/commands.md").read_text(encoding="utf-8")


def test_a_misspelt_command_gets_a_suggestion(mgctl):
    assert 'did you mean "status"?' in mgctl("stats", exit_code=2).stderr


def test_bad_input_exits_2_and_leaves_standard_output_empty(mgctl):
    mgctl.edit("capacity_kwh", "capacity")
    result = mgctl("plan --json", exit_code=2)
    assert result.stdout == ""
    assert 'mgctl.toml: sites.farm.batteries.main: unknown key "capacity"' in result.stderr


def test_an_unexpected_failure_is_one_line_unless_debugging(mgctl, monkeypatch):
    monkeypatch.setattr("mgcontroller.cli.status.read_status", lambda *_: 1 / 0)
    assert mgctl("status", exit_code=1).stderr.count("\n") == 1
    with pytest.raises(ZeroDivisionError):
        mgctl("--debug status")


def test_options_win_over_the_environment_and_that_over_the_file(mgctl):
    mgctl.config.rename("other.toml")
    environment = {"MGCTL_CONFIG": "other.toml", "MGCTL_DB": "variable.db"}
    mgctl("state set farm/main --soc 1", env=environment)
    mgctl("--db option.db state set farm/main --soc 1", env=environment)
    assert {path.name for path in mgctl.folder.glob("*.db")} == {"variable.db", "option.db"}


@pytest.mark.parametrize(
    ("line", "exit_code"),
    [("check", 0), ("plan --at 2024-05-01", 0), ("status", 0), ("history", 0), ("runs", 0), ("runs show", 2)],
)
def test_reading_creates_no_database(mgctl, line, exit_code):
    mgctl(line, exit_code)
    assert not mgctl.database.exists()


@pytest.mark.parametrize(
    ("line", "expected"),
    [
        ("status --at tomorrow", "'tomorrow' is not a time"),
        ("plan --at 2024-03-31T02:30", "the clocks skip it"),
        ("history --from 2024-05-02 --to 2024-05-01", "must be later than --from"),
    ],
)
def test_bad_times_are_refused(mgctl, line, expected):
    assert expected in mgctl(line, exit_code=2).stderr


def test_a_closed_pipe_is_not_an_error(mgctl):
    reader, writer = os.pipe()
    os.close(reader)
    result = subprocess.run([sys.executable, "-m", "mgcontroller", "status"], stdout=writer, stderr=subprocess.PIPE)
    os.close(writer)
    assert (result.returncode, result.stderr) == (0, b"")
