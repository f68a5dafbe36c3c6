import os
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]


@pytest.fixture(scope="session")
def shared_data():
    folder = Path(os.environ.get("FLASH_TEST_DATA", ROOT.parent / "shared" / "data"))
    if not folder.is_dir():
        reason = f"the public test data are not in {folder} (set FLASH_TEST_DATA)"
        (pytest.fail if os.environ.get("FLASH_REQUIRE_TEST_DATA") else pytest.skip)(reason)
    return folder
