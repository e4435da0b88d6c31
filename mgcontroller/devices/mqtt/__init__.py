"""The MQTT device. Its settings are in drivers/mqtt.py; only `connection` and `device` need paho-mqtt."""
