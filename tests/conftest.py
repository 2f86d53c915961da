import os

import pytest
from hypothesis import HealthCheck, settings

from perishopt.solvers.launcher import ONE_THREAD

pytest.register_assert_rewrite("tests.helpers")

os.environ.update(ONE_THREAD)
settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture
def one_row(tmp_path):
    from tests.helpers import example, write_rows

    return write_rows(tmp_path / "one.csv", example())
