import pytest

from tests.servers import mosquitto


@pytest.fixture
def broker(tmp_path):
    with mosquitto(tmp_path) as server:
        yield server
