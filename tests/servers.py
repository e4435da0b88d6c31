"""Help for tests that start real servers on loopback."""

import os
import shutil
import socket
import time

import pytest

LOOPBACK = "127.0.0.1"


def free_port():
    with socket.socket() as probe:
        probe.bind((LOOPBACK, 0))
        return probe.getsockname()[1]


def require_program(name):
    """The program's path. Without it the test skips, except in CI, where a skip would hide a gap."""
    # Debian puts servers in sbin, which is not on an ordinary user's PATH.
    path = shutil.which(name) or shutil.which(name, path="/usr/sbin:/usr/local/sbin")
    if path is None:
        give_up = pytest.fail if os.environ.get("CI") else pytest.skip
        give_up(f"this test needs the program {name}, which is not installed")
    return path


def wait_until(condition, seconds=30):
    """The first true value of `condition()`; fails if there is none in time."""
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, f"still not true after {seconds} s"
        time.sleep(0.02)
    return value


def is_listening(port):
    with socket.socket() as probe:
        return probe.connect_ex((LOOPBACK, port)) == 0
