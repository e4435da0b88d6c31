import pytest

from mgcontroller.config.load import load_config, parse_config
from mgcontroller.errors import InputError

GRID = "[sites.farm.grid]\nimport_price = 0.3\n"
BATTERY = "[sites.farm.batteries.main]\ncapacity_kwh = 10\ncharge_kw = 5\ndischarge_kw = 5\ninitial_soc = 0.5\n"
PRICE = "[sites.farm.grid]\nimport_price = "


@pytest.fixture
def path(tmp_path):
    return tmp_path / "mgctl.toml"


def refusal(path):
    with pytest.raises(InputError) as raised:
        load_config(path)
    message = str(raised.value)
    assert message.startswith(f"{path}: ")
    assert "\n" not in message
    return message


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("timezone = \n", "line 1"),
        ('timezon = "UTC"\n', 'unknown key "timezon"; did you mean "timezone"?'),
        ('timezone = "Europe/Berln"\n', 'did you mean "Europe/Berlin"?'),
        ('timezone = "Europe"\n', "is not a time zone"),
        ('path = "elsewhere"\n', 'unknown key "path"'),
        ('database = "a\\u0000b"\n', "database: "),
        ("control = 3\n", "control: must be a table"),
        ("[control]\nstep = 15\n", "control.step: 15 is not a duration"),
        ('[control]\nstep = "0s"\n', "control.step: must be greater than 0"),
        ('[control]\nstep = "7min"\n', "must divide a day"),
        ('[control]\nhorizon = "20min"\n', "not a whole number of 15min steps"),
        ('[control]\nsolver = "gurobi"\n', "control.solver: must be 'cbc' or 'highs', not 'gurobi'"),
        ('[control]\ntracking = "no"\n', "control.tracking: must be a valid boolean"),
        ('[series]\nfile = "a.csv"\n', "written [series.NAME]"),
        ('[series.a]\nfile = "a.csv"\navailable = "soon"\n', "series.a.available: 'soon' is not"),
        ('[series.a]\nfile = "~nobody-of-this-name/a.csv"\n', "series.a.file[1]: "),
        ('[series.a]\navailable = "measured"\ndrivers = ["a"]\n', 'series.a.drivers: "a" is not another series'),
        ("[sites.farm.battery.main]\n", 'sites.farm: unknown key "battery"; did you mean "batteries"?'),
        ("[sites.farm.batteries]\ncapacity_kwh = 1\n", "written [sites.farm.batteries.NAME]"),
        ("[[sites.farm.batteries]]\ncapacity_kwh = 1\n", "written [sites.farm.batteries.NAME]"),
        ('[sites."a/b".grid]\nimport_price = 1\n', "'a/b' is not a name"),
        ("[sites.farm.grid]\n", "sites.farm.grid.import_price: is required"),
        (BATTERY + "capacity_kw = 1\n", 'main: unknown key "capacity_kw"; did you mean "capacity_kwh"?'),
        (BATTERY + "max_soc = 90\n", "main.max_soc: 90 is not a fraction from 0 to 1 (90% is 0.9)"),
        (BATTERY + "max_soc = 1" + "0" * 400 + "\n", "main.max_soc: "),
        (BATTERY + "final_soc = 50\n", "main.final_soc: 50 is not a fraction"),
        (BATTERY + "min_soc = 0.9\nmax_soc = 0.1\n", "main: min_soc (0.9) is above max_soc (0.1)"),
        (BATTERY.replace("10", "-10"), "main.capacity_kwh: must be greater than"),
        (BATTERY.replace("10", '"10 kWh"'), "main.capacity_kwh: must be a valid number, not '10 kWh'"),
        (BATTERY.replace("10", "nan"), "main.capacity_kwh: "),
        (BATTERY + "[sites.farm.loads.main]\npower_kw = 1\n", '"farm/main" is already the name of'),
        (PRICE + "inf\n", "import_price: inf is not a usable number"),
        (PRICE + "true\n", "import_price: True is not a number"),
        (PRICE + '"spt"\n[series.spot]\n', 'there is no [series.spt]; did you mean "spot"?'),
        (PRICE + '{ default = 1, bands = [{ from = "25:00", to = "6:00", value = 2 }] }\n', "bands[1].from: '25:00'"),
        (GRID + "import_limit_kw = -1\n", "import_limit_kw: must not be negative"),
        (GRID + '[links.cable]\nfrom = "farm"\nto = "fram"\ncapacity_kw = 1\n', 'links.cable: there is no site "fram"'),
    ],
    ids=lambda value: value[-40:],
)
def test_a_mistake_is_named_with_its_place(path, text, expected):
    path.write_text(text)
    assert expected in refusal(path)


def test_a_missing_file_points_to_init(path):
    assert "mgctl init" in refusal(path)


def test_a_folder_is_refused(tmp_path):
    assert "directory" in refusal(tmp_path)


def test_a_file_in_another_encoding_names_the_line(path):
    path.write_bytes(f"{GRID}# Müller\n".encode("latin-1"))
    assert "line 3 is not UTF-8" in refusal(path)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_files_saved_by_windows_editors_load(path, encoding):
    path.write_text(f'currency = "€"\n{GRID}', encoding=encoding, newline="\r\n")
    assert load_config(path).currency == "€"


def test_paths_are_relative_to_the_file(path):
    path.write_text(f'{GRID}[series.spot]\nfile = "data/spot.csv"\n')
    config = load_config(path)
    assert config.series["spot"].files == (path.parent / "data/spot.csv",)
    assert config.database_location == str(path.parent / "mgctl.db")


@pytest.mark.parametrize("text", ['databse = "{}"', 'database = ["{}"]', 'control = "{}"'])
def test_a_misplaced_password_is_not_repeated(path, text):
    path.write_text(text.format("postgresql://user:hunter2@localhost/db"))
    assert "hunter2" not in refusal(path)


def test_a_quoted_number_is_not_taken_for_a_series():
    with pytest.raises(InputError, match=r"without quotes, and with a point: 0\.3"):
        parse_config({"sites": {"home": {"grid": {"import_price": "0,3"}}}})
