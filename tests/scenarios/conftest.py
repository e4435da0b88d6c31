from tests.cli.conftest import mgctl  # noqa: F401
