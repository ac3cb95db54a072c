import os
import tempfile
from pathlib import Path

import pytest

from twin.cli.caches import provide_caches


@pytest.fixture
def environment(monkeypatch, tmp_path):
    """Of a user whose home is no folder."""
    (tmp_path / "home").touch()
    monkeypatch.setattr(os, "environ", {"HOME": str(tmp_path / "home")})
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    return os.environ


def test_without_a_home_the_caches_go_to_one_private_folder_at_every_start(environment, tmp_path):
    for _ in range(2):
        provide_caches()
        assert environment.pop("NUMBA_CACHE_DIR") == f"{tmp_path}/plant-twin-{os.geteuid()}/numba"
    assert Path(environment["MPLCONFIGDIR"]).parent.stat().st_mode & 0o777 == 0o700


def test_a_folder_that_others_can_write_is_not_used(environment, tmp_path):
    (shared := tmp_path / f"plant-twin-{os.geteuid()}").mkdir()
    shared.chmod(0o777)
    provide_caches()
    chosen = Path(environment["NUMBA_CACHE_DIR"]).parent
    assert (chosen == shared, chosen.stat().st_mode & 0o777) == (False, 0o700)
