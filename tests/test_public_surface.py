"""The public names are a promise: docs/api.md lists them, and nothing else is in view."""

import pkgutil
import re
from importlib import import_module
from pathlib import Path

import pytest

import flash

PAGE = (Path(__file__).parents[1] / "docs" / "api.md").read_text()
PROMISED = {
    module: set(re.findall(r"`(\w+)`", names))
    for module, names in re.findall(r"^\| `(flash[.\w]*)` \| (.+?) \|", PAGE, re.MULTILINE)
}


def test_no_other_module_is_public():
    found = [module.name for module in pkgutil.walk_packages(flash.__path__, "flash.")]
    assert {name for name in found if "._" not in name} | {"flash"} == set(PROMISED)


@pytest.mark.parametrize("name", PROMISED)
def test_a_module_exports_what_is_promised(name):
    module = import_module(name)
    exported = {item for item in module.__all__ if f"{name}.{item}" not in PROMISED}
    assert exported == PROMISED[name]
    assert all(getattr(module, item).__doc__ for item in module.__all__)
