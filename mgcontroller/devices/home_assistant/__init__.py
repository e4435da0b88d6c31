"""The Home Assistant device. Its settings are in drivers/home_assistant.py."""
