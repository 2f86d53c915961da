import pytest

from tests.tables.sheets import as_csv, as_xlsx


@pytest.fixture(params=[as_csv, as_xlsx], ids=["csv", "xlsx"])
def saved(request, tmp_path):
    """Saves lines of cells, in each format in turn."""
    return lambda lines: request.param(tmp_path / "in", lines)
