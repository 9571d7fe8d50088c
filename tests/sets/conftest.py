from tests.cli.conftest import pierra, town  # noqa: F401
