import os

import pytest

from Testing.scans import DATA, MISSING, Scans


@pytest.fixture(scope="session")
def scans(tmp_path_factory):
    if not DATA.is_dir():
        (pytest.fail if os.environ.get("CI") else pytest.skip)(MISSING)
    return Scans(tmp_path_factory.mktemp("scans"))
