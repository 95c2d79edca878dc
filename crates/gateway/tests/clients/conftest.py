from collections.abc import Iterator
from pathlib import Path

import pytest
from harness import Server, start


@pytest.fixture
def empty(tmp_path: Path) -> Iterator[Server]:
    with start(tmp_path / "server", "serve") as server:
        yield server


@pytest.fixture(scope="session")
def trips(tmp_path_factory: pytest.TempPathFactory) -> Iterator[Server]:
    """A server with the table `trips`, for tests that only read."""
    with start(tmp_path_factory.mktemp("trips"), "serve") as server:
        server.load_trips()
        yield server
