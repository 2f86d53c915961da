import pytest

from tests.report.pages import report, shop


@pytest.fixture(scope="session")
def shop_folder(tmp_path_factory):
    """With the shop's sheet, in.csv, and its report, r.html."""
    folder = tmp_path_factory.mktemp("shop")
    report(folder, *shop(), status=1)
    return folder
