import time
import tomllib
from contextlib import ExitStack
from pathlib import Path

import pytest

from mgcontroller.config.load import parse_config
from mgcontroller.drivers.base import Command, DeviceError
from mgcontroller.drivers.modbus.words import decode, encode
from mgcontroller.errors import InputError
from tests.drivers.modbus_server import GridSetpointSystem, SunSpecInverter, serving
from tests.servers import LOOPBACK, wait_until

EXAMPLE = Path(__file__).parents[1] / "drivers/first_release_map.toml"
VICTRON = tomllib.loads(EXAMPLE.read_text())["devices"]["gx"]
SUNSPEC = {"type": "sunspec", "battery": "home/main", "grid": "home/grid"}
SITE = {
    "grid": {"import_price": 0.3},
    "loads": {"house": {"power_kw": 1}},
    "renewables": {"roof": {"available_kw": 0}},
    "batteries": {"main": {"capacity_kwh": 10, "charge_kw": 4, "discharge_kw": 6}},
}


def configured(table):
    return parse_config({"sites": {"home": SITE}, "devices": {"box": table}})


@pytest.fixture
def connect():
    with ExitStack() as stack:

        def connect(equipment, table, **keys):
            server = equipment.server = stack.enter_context(serving(equipment))
            config = configured(table | {"host": LOOPBACK, "port": server.port, "write": True} | keys)
            device = config.devices["box"].open("box", config.installation)
            stack.callback(device.close)
            return device

        yield connect


def values(device):
    return {f"{sample.asset} {sample.quantity}": round(sample.value, 6) for sample in device.read(time.time())}


def command(device, power_kw, seconds=60):
    device.write([Command("home/main", power_kw, int(time.time()) + seconds, grid_kw=1 - power_kw)])


def test_words_keep_their_order_and_saturate():
    assert encode(-5000, "int16") == [60536]
    assert encode(40000, "int16") == [32767]
    assert encode(-2, "int32", "low_first") == [0xFFFE, 0xFFFF]
    assert decode([0, 0x3FC0], "float32", "low_first") == 1.5


@pytest.mark.parametrize(("base", "floats", "meter_unit"), [(40000, False, 1), (0, True, 200), (50000, True, 1)])
def test_sunspec_is_found_and_read_without_a_write(connect, base, floats, meter_unit):
    inverter = SunSpecInverter(base, floats, meter_unit)
    device = connect(inverter, SUNSPEC, meter_unit=meter_unit, inverter="home/main")
    assert values(device) == {"home/main soc": 0.5, "home/main power_kw": 0, "home/grid power_kw": 1}
    assert inverter.writes == []
    command(device, 2.5)
    assert values(device) == {"home/main soc": 0.5, "home/main power_kw": 2.5, "home/grid power_kw": -1.5}


def test_a_value_that_is_not_implemented_is_left_out_or_taken_from_the_battery_model(connect):
    plain, full = SunSpecInverter(), SunSpecInverter(battery_model=True)
    plain.soc = full.soc = None
    assert values(connect(plain, SUNSPEC, meter_sign=-1)) == {"home/grid power_kw": -1}
    device = connect(full, SUNSPEC, inverter="home/roof", hybrid=True)
    command(device, 2)
    expected = {"home/main soc": 0.77, "home/main power_kw": 2, "home/roof power_kw": 0, "home/grid power_kw": -1}
    assert values(device) == expected


def test_what_is_missing_is_named(connect):
    device = connect(SunSpecInverter(meter_unit=200), SUNSPEC)
    assert values(device) == {"home/main soc": 0.5}
    assert device.faults == ["unit 1 has no SunSpec meter model; it has 1, 103, 64001, 124"]
    with pytest.raises(DeviceError, match="no SunSpec marker"):
        values(connect(GridSetpointSystem(), SUNSPEC, unit=100))


def test_sunspec_reverses_clamps_and_releases(connect):
    inverter = SunSpecInverter()
    device = connect(inverter, SUNSPEC)
    for power_kw, expected_w in [(2, 2000), (-3, -3000), (9, 5000), (-9, -4000), (0, 0), (1.2345, 1234.5)]:
        command(device, power_kw)
        assert inverter.forced and inverter.power_w == expected_w
    device.release()
    assert [inverter.storage(offset) for offset in (5, 12, 13, 17)] == [0, 10000, 10000, 0]
    assert inverter.exceptions == 0


def test_models_that_moved_are_found_again_before_any_write(connect):
    inverter = SunSpecInverter(floats=True)
    device = connect(inverter, SUNSPEC)
    values(device)
    vars(inverter).update(vars(SunSpecInverter()))
    with pytest.raises(DeviceError, match="has moved"):
        command(device, 2)
    assert inverter.writes == []
    command(device, 2)
    assert inverter.power_w == 2000


TIMED = VICTRON | {"revert_timer": {"address": 3001}}
BOTH = pytest.mark.parametrize(("kind", "table"), [(SunSpecInverter, SUNSPEC), (GridSetpointSystem, TIMED)])


@BOTH
def test_a_command_is_rewritten_only_at_half_the_period(connect, kind, table, monkeypatch):
    equipment = kind()
    device = connect(equipment, table)
    real_time, real_monotonic, written = time.time, time.monotonic, []
    for seconds in range(0, 100, 7):
        monkeypatch.setattr(time, "time", lambda seconds=seconds: real_time() + seconds)
        monkeypatch.setattr(time, "monotonic", lambda seconds=seconds: real_monotonic() + seconds)
        equipment.writes.clear()
        command(device, 2)
        written += [seconds] if equipment.writes else []
    assert written == [0, 35, 70]


@BOTH
def test_the_timer_follows_an_earlier_expiry(connect, kind, table):
    equipment = kind()
    device = connect(equipment, table)
    command(device, 2, seconds=600)
    command(device, 2, seconds=2)
    wait_until(lambda: not equipment.forced, 10)
    command(device, 2)
    assert equipment.power_w == 2000
    command(device, 2, seconds=-1)
    assert not equipment.forced


@BOTH
def test_a_write_that_is_refused_or_ignored_fails(connect, kind, table):
    equipment = kind()
    device = connect(equipment, table)
    equipment.refuses_writes = True
    with pytest.raises(DeviceError, match="refused: device failure"):
        command(device, 2)
    equipment.refuses_writes, equipment.ignores_writes = False, True
    with pytest.raises(DeviceError, match=r"read back \[0\]"):
        command(device, 2)
    assert len({address for address, _ in equipment.writes}) == 1, "nothing follows a timer that was not set"


def test_it_reconnects_and_times_out(connect):
    system = GridSetpointSystem()
    device = connect(system, VICTRON, timeout="1s")
    before = values(device)
    system.server.stop()
    with pytest.raises(DeviceError, match="cannot connect"):
        values(device)
    system.server.start()
    system.delay_seconds = 5
    with pytest.raises(DeviceError, match="no valid answer in 1 s"):
        values(device)
    system.delay_seconds = 0
    assert values(device) == before
    system.server.stop()
    system.server.start()
    assert values(device) == before


@pytest.mark.parametrize(
    ("kind", "table"), [(lambda: SunSpecInverter(timer=False), SUNSPEC), (GridSetpointSystem, VICTRON)]
)
def test_a_device_without_a_timer_is_said_to_lack_it(connect, kind, table, caplog):
    equipment = kind()
    device = connect(equipment, table)
    command(device, 2)
    command(device, 3)
    assert equipment.power_w == 3000
    assert caplog.text.count("devices.box has no revert timer") == 1


def test_the_victron_example_sets_grid_power_and_spares_writes(connect):
    system = GridSetpointSystem()
    device = connect(system, VICTRON, enable=[{"address": 3000, "value": 3}])
    for power_kw in (-2, -2, -2.02):
        command(device, power_kw)
    assert system.writes == [(2716, [0, 3000]), (3000, [3])]
    expected = {"home/main soc": 0.5, "home/main power_kw": -2, "home/grid power_kw": 3, "home/house power_kw": 1}
    assert values(device) == expected
    for power_kw, expected_w in [(-9, 5000), (6, -4000)]:
        command(device, power_kw)
        assert system.setpoint_w == expected_w
    device.release()
    assert system.setpoint_w == 0


def test_a_battery_setpoint_with_its_own_sign_and_a_missing_value(connect):
    system = GridSetpointSystem()
    setpoint = {"asset": "home/main", "address": 3000, "scale": 0.1, "sign": -1}
    reading = {"asset": "home/main", "address": 3000, "scale": 0.1, "sign": -1, "missing": 0, "table": "input"}
    device = connect(system, VICTRON, setpoint=setpoint, readings=[reading])
    assert values(device) == {}
    command(device, -2.5)
    assert (system.writes, values(device)) == ([(3000, [25])], {"home/main power_kw": -2.5})


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (SUNSPEC, "host"),
        (SUNSPEC | {"host": LOOPBACK, "battery": "home/house"}, "battery must name a battery"),
        (SUNSPEC | {"host": LOOPBACK, "grid": "home/grod"}, 'did you mean "home/grid"'),
        (VICTRON | {"release": []}, "needs release"),
        (VICTRON | {"release": [{"address": 1, "value": 70000}]}, "does not fit"),
        (VICTRON | {"setpoint": VICTRON["setpoint"] | {"type": "uint16"}}, "both signs"),
        (VICTRON | {"readings": [{"asset": "home/grid", "quantity": "soc", "address": 1, "scale": 1}]}, "no quantity"),
    ],
)
def test_a_bad_table_is_refused(table, message):
    with pytest.raises(InputError, match=message):
        configured(table)


def test_a_tanks_level_is_read_from_a_register(connect, monkeypatch):
    monkeypatch.setitem(SITE, "generators", {"diesel": {"max_kw": 5, "energy_cost": 0.5}})
    monkeypatch.setitem(SITE, "fuel_tank", {"capacity_litres": 500})
    system = GridSetpointSystem()
    system.put(100, 5000, [3125])
    reading = {"asset": "home/fuel_tank", "quantity": "litres", "address": 5000, "scale": 0.1}
    device = connect(system, {"type": VICTRON["type"], "unit": 100, "readings": [reading]}, write=False)
    assert values(device) == {"home/fuel_tank litres": 312.5}
