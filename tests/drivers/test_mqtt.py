"""The driver against a real broker."""

import json
import re
import signal
import time

import pytest
from paho.mqtt.client import Client, MQTTv5
from paho.mqtt.enums import CallbackAPIVersion
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties

from mgcontroller.control.status import read_status
from mgcontroller.daemon.fast_loop.board import Board
from mgcontroller.daemon.fast_loop.shared import Shared
from mgcontroller.daemon.fast_loop.worker import Worker
from mgcontroller.daemon.journal import Journal
from mgcontroller.drivers.base import Command, DeviceError, Snapshot
from mgcontroller.drivers.modes import Intent
from mgcontroller.drivers.mqtt.connection import Connection
from mgcontroller.errors import InputError
from mgcontroller.timeline import format_utc
from tests.drivers.broker import Broker
from tests.drivers.home_site import FUEL, SITE, load_site, values
from tests.servers import LOOPBACK, wait_until

COMMAND = "mgctl/bus/command/home/main"
READINGS = """readings = [
  { asset = "home/grid", topic = "meter", unit = "W", invert = true },
  { asset = "home/grid", quantity = "available", topic = "mains" },
  { asset = "home/main", quantity = "soc", topic = "bms", path = "pack[0].soc", time_path = "at", unit = "%" },
]"""


@pytest.fixture
def broker(tmp_path):
    broker = Broker(tmp_path)
    yield broker
    broker.close()


@pytest.fixture
def connect(broker):
    devices = []

    def connect(keys="", tables=""):
        table = f'[devices.bus]\ntype = "mqtt"\nhost = "{LOOPBACK}"\nport = {broker.port}\ntimeout = "2s"\n'
        config = load_site(f'{tables}\n{table}every = "1s"\ncommands = ["home/main"]\n{keys}')
        devices.append(config.devices["bus"].open("bus", config.installation))
        devices[-1].snapshot = Snapshot(read_status(config, None, int(time.time())).to_dict(), {"cost": 1})
        return devices[-1]

    yield connect
    for device in devices:
        device.close()


def command(power_kw, seconds=60):
    return [Command("home/main", power_kw, int(time.time()) + seconds, {"grid_max_kw": 0.0}, 1.0)]


def read(device):
    return device.read(time.time())


def test_numbers_and_json_are_read_with_unit_and_sign_and_rubbish_is_not(broker, connect):
    peer, device = broker.start().peer(), connect(READINGS)
    assert read(device) == []
    for rubbish in (
        b"",
        b"nan",
        b"1e999",
        b"\xff\xfe",
        b"true",
        b"[" * 10**5,
        b'{"pack": [{"soc": 5}], "at": "12:00"}',
    ):
        peer.send("meter", rubbish)
        peer.send("bms", rubbish)
    peer.send("mains", "OFF")
    assert values(wait_until(lambda: read(device))) == {("home/grid", "available"): 0}
    peer.send("meter", " -1500\n")
    peer.send("bms", json.dumps({"pack": [{"soc": "42"}], "at": time.time() * 1000}))
    wait_until(lambda: len(read(device)) == 3)
    assert values(read(device)).items() > {("home/grid", "power_kw"): 1.5, ("home/main", "soc"): 0.42}.items()
    assert all(0 <= time.time() - sample.at < 30 for sample in read(device))


def test_a_slow_topic_is_no_failure_at_start_up_but_a_silent_one_is(broker, tmp_path):
    peer = broker.start().peer()
    table = f'type = "mqtt"\nhost = "{LOOPBACK}"\nport = {broker.port}\nevery = "1s"\nmax_age = "3s"\n'
    config = load_site(
        "".join(
            f'[devices.{name}]\n{table}readings = [{{ asset = "{asset}", topic = "{name}", unit = "W" }}]\n'
            for name, asset in (("slow", "home/grid"), ("silent", "home/main"))
        )
    )
    shared = Shared(Board(config), Journal(tmp_path / "mgctl.toml", None, None))
    workers = [Worker(name, config, shared) for name in config.devices]

    def reads():
        return [one for one in list(shared.events) if one.operation == "read"]

    for worker in workers:
        worker.start()
    try:
        wait_until(lambda: all(worker.has_read.is_set() for worker in workers))
        assert not reads()
        wait_until(lambda: (peer.send("slow", "500"), len(reads()) >= 2)[1])
    finally:
        for worker in workers:
            worker.stop()
            worker.thread.join()
    assert {(one.device, one.error) for one in reads()} == {
        ("slow", None),
        ("silent", "no fresh value of home/main"),
    }


def test_a_retained_message_is_ignored_or_keeps_its_own_age(broker, connect):
    peer, then = broker.start().peer(), int(time.time()) - 3600
    peer.send("meter", "500", retain=True)
    peer.send("bms", json.dumps({"pack": [{"soc": 42}], "at": format_utc(then)}), retain=True)
    device = connect(READINGS)
    read(device)
    peer.send("mains", "1")
    wait_until(lambda: len(read(device)) > 1)
    assert [(one.quantity, one.at == then) for one in read(device)] == [("available", False), ("soc", True)]
    peer.send("meter", "700", retain=True)
    wait_until(lambda: values(read(device)).get(("home/grid", "power_kw")) == -0.7)


def test_commands_and_releases_expire_and_are_not_retained(broker, connect):
    peer, device, [sent] = broker.start().peer(), connect(), command(-2)
    device.write([sent])
    device.release()
    with pytest.raises(DeviceError, match="expired"):
        device.write(command(3, seconds=0))
    device.close()
    wait_until(lambda: peer.texts("mgctl/bus/availability") == ["online", "offline"])
    first, last = peer.documents(COMMAND)
    assert (first["power_kw"], first["rule"], first["expires_at"]) == (-2, sent.rule, format_utc(sent.expires_at))
    assert last["mode"] == "release" and "power_kw" not in last and last["expires_at"] > last["issued_at"]
    late = broker.peer()
    late.send("end", "")
    wait_until(lambda: "end" in late.topics())
    assert late.topics() == {"end", "mgctl/bus/availability"}


def test_a_subscriber_that_was_away_gets_no_expired_command(broker, connect):
    broker.start()
    heard, subscribed, session = [], [], Properties(PacketTypes.CONNECT)
    session.SessionExpiryInterval = 600
    battery = Client(CallbackAPIVersion.VERSION2, "battery", protocol=MQTTv5)
    battery.on_message = lambda _client, _data, message: heard.append(json.loads(message.payload)["power_kw"])
    battery.on_subscribe = lambda *_: subscribed.append(True)
    battery.connect(LOOPBACK, broker.port, clean_start=False, properties=session)
    battery.subscribe(COMMAND, qos=1)
    wait_until(lambda: battery.loop(0.05) or subscribed)
    battery.disconnect()
    device = connect()
    device.write(command(1, seconds=2) + command(2))
    time.sleep(3.1)
    battery.connect(LOOPBACK, broker.port, clean_start=False, properties=session)
    wait_until(lambda: battery.loop(0.05) or heard)
    battery.disconnect()
    assert heard == [2]


def test_nothing_from_an_outage_is_sent_afterwards_and_retained_topics_return(broker, connect):
    broker.start()
    device = connect(f"discovery = true\n{READINGS}")
    device.publish(device.snapshot)
    broker.process.send_signal(signal.SIGSTOP)
    with pytest.raises(DeviceError, match="did not confirm"):
        device.write(command(1))
    broker.stop()
    with pytest.raises(DeviceError, match="cannot be reached"):
        device.write(command(2))
    peer = broker.start().peer()
    device.publish(device.snapshot)
    device.write(command(3))
    assert [one["power_kw"] for one in wait_until(lambda: peer.documents(COMMAND))] == [3]
    assert peer.documents("mgctl/bus/plan") == [{"cost": 1}]
    assert any(topic.startswith("homeassistant/") for topic in peer.topics())
    peer.send("meter", "5")
    assert wait_until(lambda: read(device))


def test_awkward_names_give_valid_distinct_topics_and_ids(broker, connect):
    names = ["a+b", "a#b", "a b", "a_b", "a-b", "a%20b", "a-20b", "aäb", "a电b", "A b"]
    tables = "".join(f'[sites.home.loads."{name}"]\npower_kw = 1\n' for name in names)
    peer, device = broker.start().peer(), connect("discovery = true", tables)
    device.publish(device.snapshot)
    peer.send("end", "")
    wait_until(lambda: "end" in peer.topics())
    announced = {topic: peer.documents(topic)[0] for topic in peer.topics() if topic.startswith("homeassistant")}
    # Besides those loads: three assets, a state of charge and the health.
    assert len(announced) == len({one["unique_id"] for one in announced.values()}) == len(names) + 5
    for topic, sensor in announced.items():
        assert re.fullmatch(r"homeassistant/sensor/[\w-]+/[\w-]+/config", topic, re.ASCII)
        assert re.search(r"value_json\.(\w+)", sensor["value_template"])[1] in peer.documents(sensor["state_topic"])[0]
    assert len([topic for topic in peer.topics() if "/state/" in topic]) == len(names) + 3


VICTRON = """
keep_alive.topic = "R/id/keepalive"
messages = [
  { asset = "home/main", topic = "W/id/Setpoint", payload = '{"value": {value}}', value = "grid", unit = "W" },
  { asset = "home/main", topic = "W/id/Setpoint", payload = '{"value": null}', when = "release" },
]"""
EVCC = """
refresh = "2s"
messages = [
  { asset = "home/main", topic = "evcc/site/batteryMode/set", payload = "normal", when = ["self_consume", "release"] },
  { asset = "home/main", topic = "evcc/site/batteryMode/set", payload = "hold", when = "charge_only" },
  { asset = "home/main", topic = "evcc/site/batteryMode/set", payload = "charge", when = "charge" },
]"""


def test_a_command_goes_out_in_the_receivers_own_words_and_only_once(broker, connect):
    peer, device = broker.start().peer(), connect(VICTRON)
    read(device)
    for _ in range(3):
        device.write(command(-2))
    device.release()
    wait_until(lambda: peer.documents("W/id/Setpoint") == [{"value": 1000}, {"value": None}])
    assert peer.texts("R/id/keepalive") == [""] and COMMAND not in peer.topics()


def test_a_mode_is_refreshed_for_a_watchdog_unless_it_is_the_devices_own(broker, connect):
    peer, device = broker.start().peer(), connect(EVCC)
    for intent in (Intent("charge_only", highest_kw=0.0), Intent("self_consume")):
        for pause_seconds in (1.1, 0):
            device.write([Command("home/main", 0.0, int(time.time()) + 60, intent=intent)])
            time.sleep(pause_seconds)
    device.write(command(-3))
    wait_until(lambda: peer.texts("evcc/site/batteryMode/set") == ["hold", "hold", "normal", "charge"])
    assert (device.tally.writes, device.tally.refreshes) == (4, 1)


def test_a_look_leaves_the_daemon_on_the_broker_and_a_single_cycle_stays_available(broker, connect, mgctl):
    table = f'[devices.bus]\ntype = "mqtt"\nhost = "{LOOPBACK}"\nport = {broker.port}\ndiscovery = true\n'
    mgctl.config.write_text(SITE + table)
    peer, daemon = broker.start().peer(), connect()
    daemon.write(command(1))
    mgctl("devices")
    daemon.write(command(1))
    daemon.close()
    wait_until(lambda: peer.texts("mgctl/bus/availability") == ["online", "offline"])
    assert len(peer.texts(COMMAND)) == 1

    mgctl("run --once")
    late = broker.peer()
    late.send("end", "")
    wait_until(lambda: "end" in late.topics())
    assert late.texts("mgctl/bus/availability") == ["online"] and late.texts("mgctl/bus/state/home/main")
    assert {late.documents(one)[0]["expire_after"] for one in late.topics() if one.endswith("/config")} == {3 * 3600}


def test_tls_and_a_password_that_can_be_corrected_without_a_restart(broker, connect, monkeypatch, caplog):
    caplog.set_level("DEBUG")
    certificate = broker.use_tls()
    broker.use_password("mgctl", "right-s3cret")
    broker.start()
    login = 'tls = true\nusername = "mgctl"\npassword = { env = "BUS_PASSWORD" }\n'
    monkeypatch.setenv("BUS_PASSWORD", "wrong-s3cret")
    with pytest.raises(DeviceError, match="not trusted"):
        read(connect(login))
    with pytest.raises(DeviceError, match=r"absent\.crt: No such file"):
        read(connect(f"{login}ca_file = '{broker.folder / 'absent.crt'}'"))
    device = connect(f"{login}ca_file = '{certificate}'")
    with pytest.raises(DeviceError, match="refused the connection: Not authorized") as caught:
        read(device)
    monkeypatch.setenv("BUS_PASSWORD", "right-s3cret")
    device.write(command(1))
    assert "s3cret" not in f"{caught.value}{caplog.text}"


def test_a_certificate_of_another_host_is_refused(broker, connect):
    certificate = broker.use_tls("127.0.0.2")
    broker.start()
    with pytest.raises(DeviceError, match="mismatch"):
        read(connect(f"tls = true\nca_file = '{certificate}'"))


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ('prefix = "a/#"', "wildcards"),
        ('password = "s3cret"', "a secret is not written here"),
        ('ca_file = "ca.crt"', "need tls = true"),
        (READINGS.replace(', unit = "W"', ""), "needs a unit"),
        (READINGS.replace('"W"', '"kWh"'), "must be one of mW"),
        (READINGS.replace("pack[0]", "pack["), "not a JMESPath"),
    ],
)
def test_bad_settings_are_refused(connect, keys, message):
    with pytest.raises(InputError, match=message) as caught:
        connect(keys)
    assert "s3cret" not in str(caught.value)


def test_a_message_that_fails_is_followed_by_a_release(broker, connect, monkeypatch):
    peer, device, send = broker.start().peer(), connect(EVCC), Connection.send

    def unconfirmed(connection, messages):
        send(connection, messages)
        if messages[0].payload == "charge":
            raise DeviceError("the broker did not confirm")

    read(device)
    monkeypatch.setattr(Connection, "send", unconfirmed)
    with pytest.raises(DeviceError, match="home/main was released"):
        device.write(command(-2))
    wait_until(lambda: peer.texts("evcc/site/batteryMode/set") == ["charge", "normal"])


def test_a_tank_is_read_and_published_in_litres_and_has_no_setpoint(broker, connect):
    peer = broker.start().peer()
    device = connect(
        'discovery = true\nreadings = [{ asset = "home/fuel_tank", quantity = "litres", topic = "dip" }]', FUEL
    )
    assert read(device) == []
    peer.send("dip", b"312.5")
    assert values(wait_until(lambda: read(device))) == {("home/fuel_tank", "litres"): 312.5}
    device.publish(device.snapshot)
    [tank] = wait_until(lambda: peer.documents("mgctl/bus/state/home/fuel_tank"))
    assert tank["litres"] == 500 and "setpoint_kw" not in tank
    assert wait_until(lambda: peer.documents("mgctl/bus/state/home/diesel"))[0]["run_hours"] == 0
    names = {peer.documents(topic)[0]["name"] for topic in peer.topics() if topic.startswith("homeassistant")}
    assert "home/fuel_tank level" in names and "home/fuel_tank setpoint" not in names
