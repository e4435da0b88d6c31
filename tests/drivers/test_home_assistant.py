import time

import pytest

from mgcontroller.drivers.base import Command, DeviceError
from mgcontroller.errors import InputError
from tests.drivers.home_assistant_server import TOKEN, HomeAssistantServer
from tests.drivers.home_site import FUEL, load_site, values

GRID = 'readings = [{ asset = "home/grid", entity = "sensor.grid" }]'
SOC = 'readings = [{ asset = "home/main", quantity = "soc", entity = "sensor.soc" }]'
NUMBER = 'asset = "home/main", service = "number.set_value"'
MODE = 'asset = "home/main", service = "select.select_option", entity = "select.mode"'
RELEASE = f'{{ {MODE}, when = "release", data = {{ option = "Auto" }} }}'
SIGNED = f'calls = [{{ {NUMBER}, entity = "number.power", value = "power", invert = true }}, {RELEASE}]'
SEPARATE = f"""calls = [
  {{ {NUMBER}, entity = "number.charge", value = "charge" }},
  {{ {NUMBER}, entity = "number.discharge", value = "discharge", unit = "kW", scale = 10 }},
  {{ {MODE}, when = "charge", data = {{ option = "Charge" }} }},
  {{ {MODE}, when = "discharge", data = {{ option = "Discharge" }} }},
  {{ {MODE}, when = "idle", data = {{ option = "Stop" }} }},
  {{ {NUMBER}, when = "release", entity = "number.charge", data = {{ value = 0 }} }},
  {RELEASE},
]"""


@pytest.fixture
def server(monkeypatch):
    monkeypatch.setenv("HA_TOKEN", TOKEN)
    server = HomeAssistantServer()
    server.set("select.mode", "Auto")
    server.set("number.power", 0, "W", min=-2500, max=2500, step=100)
    server.set("number.charge", 0, "W")
    server.set("number.discharge", 0, "%")
    yield server
    server.stop()


def connect(server, keys):
    table = f'[devices.ha]\ntype = "home-assistant"\nurl = "{server.url}"\ntoken = {{ env = "HA_TOKEN" }}\n'
    config = load_site(f'{table}timeout = "1s"\n{keys}')
    return config.devices["ha"].open("ha", config.installation)


def command(power_kw, seconds=60):
    return [Command("home/main", power_kw, int(time.time()) + seconds)]


@pytest.mark.parametrize(("state", "unit"), [(1500, "W"), (1.5, "kW"), (1.5e6, "mW"), (0.0015, "MW")])
def test_power_is_read_in_the_entitys_unit(server, state, unit):
    server.set("sensor.grid", state, unit)
    assert values(connect(server, GRID).read(time.time())) == {("home/grid", "power_kw"): 1.5}


@pytest.mark.parametrize(
    ("state", "unit"), [("unavailable", "W"), ("unknown", "W"), ("nan", "W"), ("", "W"), (5, None), (5, "kWh")]
)
def test_an_unusable_state_is_left_out_and_logged_once(server, caplog, state, unit):
    server.set("sensor.grid", state, unit)
    device = connect(server, GRID)
    assert device.read(time.time()) == device.read(time.time()) == []
    assert caplog.text.count("sensor.grid") == 1


def test_import_and_export_add_up_only_when_both_are_there(server):
    parts = (
        '{ asset = "home/grid", entity = "sensor.in" }, { asset = "home/grid", entity = "sensor.out", invert = true }'
    )
    device = connect(server, f"readings = [{parts}]")
    server.set("sensor.in", 100, "W")
    assert device.read(time.time()) == []
    server.set("sensor.out", 2, "kW")
    assert values(device.read(time.time())) == {("home/grid", "power_kw"): -1.9}


@pytest.mark.parametrize(
    ("is_admin", "live_age", "steady", "age"),
    [(True, 2, "false", 2), (True, 900, "false", 900), (False, 2, "false", 900), (False, 2, "true", 0)],
)
def test_a_frozen_report_time_is_told_from_a_dead_sensor(server, is_admin, live_age, steady, age):
    server.is_admin = is_admin
    server.set("sensor.soc", 80, "%", age=900, live_age=live_age)
    device, now = connect(server, SOC.replace(" }", f", steady = {steady} }}")), time.time()
    for _ in range(3):
        [sample] = device.read(now)
        assert (sample.value, now - sample.at) == (0.8, pytest.approx(age, abs=1.5))
    assert is_admin or server.paths.count("/api/template") <= 1


def test_a_signed_power_follows_the_entitys_unit_step_and_limits(server):
    device = connect(server, SIGNED)
    device.write(command(-1.29))
    assert server.calls == [("number.power", 1200)]
    with pytest.raises(DeviceError, match="cannot take -3000, and was set to its limit of -2500"):
        device.write(command(3))
    assert server.state("number.power") == "-2500.0"


def test_separate_entities_zero_the_other_direction_first_and_set_the_mode_last(server):
    device = connect(server, SEPARATE)
    for power_kw in (-2, 1.5, 0):
        device.write(command(power_kw))
    assert server.calls == [
        *[("number.discharge", 0), ("number.charge", 2000), ("select.mode", "Charge")],
        *[("number.charge", 0), ("number.discharge", 15), ("select.mode", "Discharge")],
        *[("number.charge", 0), ("number.discharge", 0), ("select.mode", "Stop")],
    ]


def test_a_write_without_effect_fails_and_sets_no_mode(server):
    server.deaf.add("number.charge")
    with pytest.raises(DeviceError, match=r"number.charge shows '0' after being set to 2000"):
        connect(server, SEPARATE).write(command(-2))
    assert server.state("select.mode") == "Auto"


def test_a_release_goes_on_after_a_failed_call(server):
    server.set("select.mode", "Charge")
    server.set("number.charge", "unavailable")
    with pytest.raises(DeviceError, match=r"number.charge is unavailable"):
        connect(server, SEPARATE).release()
    assert server.state("select.mode") == "Auto"


def test_an_expired_command_is_not_sent(server):
    with pytest.raises(DeviceError, match="expired"):
        connect(server, SIGNED).write(command(1, seconds=-1))
    assert server.calls == []


def test_an_unknown_service_is_named(server):
    with pytest.raises(DeviceError, match=r"number.set with HTTP 400"):
        connect(server, SIGNED.replace("set_value", "set")).write(command(1))


@pytest.mark.parametrize("token", ["wrong-s3cret", "two\nlines-s3cret"])
def test_a_bad_token_is_never_shown(server, monkeypatch, caplog, token):
    caplog.set_level("DEBUG")
    monkeypatch.setenv("HA_TOKEN", token)
    with pytest.raises(DeviceError, match="the token") as caught:
        connect(server, GRID).read(time.time())
    assert "s3cret" not in f"{caught.value}{caplog.text}"


@pytest.mark.parametrize(
    "reply", [(200, "<html>"), (200, "[]"), (302, ""), (502, ""), (200, " " * 2**21)], ids=range(5)
)
def test_a_strange_reply_is_an_error_and_no_redirect_is_followed(server, reply):
    server.fixed_reply = reply
    with pytest.raises(DeviceError, match=r"Home Assistant at 127\.0\.0\.1"):
        connect(server, GRID).read(time.time())
    assert len(server.paths) == 1


def test_a_server_that_is_gone_is_an_error(server):
    server.stop()
    with pytest.raises(DeviceError, match="cannot be reached"):
        connect(server, GRID).read(time.time())


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        (SIGNED.replace(RELEASE, ""), "would stay forced"),
        (SEPARATE.replace('value = "charge"', 'value = "amps"'), "value"),
        (GRID.replace("sensor.grid", "sensor.grid/x"), "is not written like"),
        (GRID.replace("home/grid", "home/gird"), 'did you mean "home/grid"'),
        (SOC.replace("home/main", "home/house"), 'has no quantity "soc"'),
        ("write = true", "needs calls"),
    ],
)
def test_bad_settings_are_refused(server, keys, message):
    with pytest.raises(InputError, match=message):
        connect(server, keys)


def test_a_call_that_does_not_take_is_followed_by_a_release(server):
    device = connect(server, SEPARATE)
    device.write(command(-2))
    server.deaf.add("number.discharge")
    with pytest.raises(DeviceError, match="home/main was released"):
        device.write(command(2))
    assert server.state("select.mode") == "Auto"


def test_a_power_that_is_cut_to_an_entitys_limit_stays_in_force(server):
    device = connect(server, SIGNED)
    server.set("select.mode", "Manual")
    for _ in range(4):
        with pytest.raises(DeviceError, match="set to its limit"):
            device.write(command(-3))
    assert (server.state("number.power"), server.state("select.mode")) == ("2500.0", "Manual")


@pytest.mark.parametrize(
    ("unit", "keys", "litres"), [("L", "", 60), ("gal", "", None), ("%", ', unit = "L", scale = 5', 300)]
)
def test_a_tank_is_read_only_in_litres(server, unit, keys, litres):
    server.set("sensor.dip", 60, unit)
    reading = f'readings = [{{ asset = "home/fuel_tank", quantity = "litres", entity = "sensor.dip"{keys} }}]'
    assert values(connect(server, reading + FUEL).read(time.time())).get(("home/fuel_tank", "litres")) == litres
