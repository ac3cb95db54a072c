import pytest

from tests.deploy.stack import Stack


@pytest.fixture
def stack(tmp_path):
    return Stack(tmp_path)
