import pytest

from tests.twin.service.rig import QUICK


@pytest.fixture
def plant_file(tmp_path):
    (tmp_path / "plant.toml").write_text(QUICK)
    return tmp_path / "plant.toml"
