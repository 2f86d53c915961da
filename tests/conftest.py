import gc
import os
import signal

import pytest
from hypothesis import HealthCheck, settings

from perishopt.solvers.launcher import ONE_THREAD, RARE_COLLECTIONS

pytest.register_assert_rewrite("tests.helpers")

os.environ.update(ONE_THREAD)
gc.set_threshold(RARE_COLLECTIONS)  # As the command does.
# A shell starts a background job with Ctrl-C ignored, and the commands under test would inherit
# that. A handler, unlike ignoring, is not inherited.
if signal.getsignal(signal.SIGINT) == signal.SIG_IGN:
    signal.signal(signal.SIGINT, signal.default_int_handler)
settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


def pytest_collection_finish():
    gc.freeze()  # The libraries and the tests stay to the end, so no collection need visit them.


@pytest.fixture
def one_row(tmp_path):
    from tests.helpers import example, write_rows

    return write_rows(tmp_path / "one.csv", example())
