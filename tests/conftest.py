import fcntl
import os
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]


def pytest_collection_modifyitems(items):
    """The longest tests go first, so that no process is left with one at the end."""
    items.sort(key=lambda item: item.path.name != "test_resume.py")


@pytest.fixture(scope="session")
def shared_data():
    folder = Path(os.environ.get("FLASH_TEST_DATA", ROOT.parent / "shared" / "data"))
    if not folder.is_dir():
        reason = f"the public test data are not in {folder} (set FLASH_TEST_DATA)"
        (pytest.fail if os.environ.get("FLASH_REQUIRE_TEST_DATA") else pytest.skip)(reason)
    return folder


@pytest.fixture(scope="session")
def made_once(tmp_path_factory):
    """`made_once(name, make)` calls `make(folder)` once for all of the session's processes."""
    root = tmp_path_factory.getbasetemp()
    root = root.parent if os.environ.get("PYTEST_XDIST_WORKER") else root

    def get(name, make):
        with (root / f"{name}.lock").open("a+") as lock:
            fcntl.flock(lock, fcntl.LOCK_EX)
            if not lock.seek(0, os.SEEK_END):
                make(root / name)
                lock.write("made")
        return root / name

    return get


@pytest.fixture(scope="session")
def simulation(made_once):
    """The folder of a small simulated programme. Do not alter it."""
    from flash.simulate import simulate
    from support.programme import SMALL

    return made_once("simulation", lambda folder: simulate(folder, SMALL))


@pytest.fixture(scope="session")
def finished_run(made_once, simulation):
    """That programme, reduced by two worker processes. Do not alter it."""
    import flash
    from support.programme import reduce

    return flash.open_run(made_once("run", lambda folder: reduce(simulation, folder, jobs=2)))
