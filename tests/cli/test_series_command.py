import json

import pytest
from click.testing import CliRunner

from mgcontroller.cli.main import main


@pytest.fixture
def mgctl(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "mgctl.toml").write_text('control.step = "1h"\nseries.load.file = "data.csv"\n[series.extra]\n')
    rows = "".join(f"2024-05-01T0{hour}:00Z,{kw}\n" for hour, kw in enumerate([1, 2, "", 4]))
    (tmp_path / "data.csv").write_text("time,kw\n" + rows)
    return lambda arguments: CliRunner().invoke(main, ["series", *arguments.split()])


def test_show_and_list_create_no_database(mgctl, tmp_path):
    shown = json.loads(mgctl("show load --from 2024-05-01T02:00 --json").stdout)
    assert shown == {
        "steps": ["2024-05-01T02:00:00Z", "2024-05-01T03:00:00Z"],
        "values": [None, 4],
        "filled": [3, None],
    }
    assert "filled" in mgctl("show load").stdout
    assert "holds no values" in mgctl("show extra").stdout
    assert [entry["missing_steps"] for entry in json.loads(mgctl("list --json").stdout)] == [1, 0]
    assert "data.csv" in mgctl("list").stdout
    assert not (tmp_path / "mgctl.db").exists()


def test_an_import_can_be_repeated(mgctl):
    for changed in (3, 0):
        assert json.loads(mgctl("import extra data.csv --column kw --unit MW --json").stdout)["changed"] == changed
    assert json.loads(mgctl("show extra --json").stdout)["values"] == [1000, 2000, None, 4000]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("show laod", 'did you mean "load"'),
        ("import extra", "no configured file"),
        ("import extra absent.csv", "absent.csv"),
        ("import extra data.csv --unit furlongs", "--unit"),
        ("import extra data.csv --timezone Mars", "--timezone"),
        ("import extra data.csv --issued-at soon", "not a time"),
    ],
)
def test_bad_input_is_named_and_stores_nothing(mgctl, tmp_path, arguments, message):
    result = mgctl(arguments)
    assert result.exit_code == 2
    assert message in result.output
    assert not (tmp_path / "mgctl.db").exists()
