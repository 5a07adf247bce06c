"""The public names load on first use."""

import ast
import gc
import subprocess
import sys
from importlib import import_module
from pathlib import Path

import pytest

import linkcr
from linkcr._utils.imports import collector_paused


def test_type_checkers_see_the_names_that_load():
    stub = ast.parse((Path(linkcr.__file__).parent / "_public.pyi").read_text(encoding="utf-8"))
    imported = {own.name: line.module for line in stub.body if isinstance(line, ast.ImportFrom) for own in line.names}
    assert sorted(imported) == ast.literal_eval(stub.body[-1].value) == linkcr.__all__
    for name, module in imported.items():
        assert getattr(linkcr, name) is getattr(import_module(module), name)
    with pytest.raises(AttributeError, match="no attribute 'Linker'"):
        linkcr.Linker  # noqa: B018


def test_a_linker_loads_without_the_size_models():
    script = "import sys; from linkcr import PartitionLinker; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert "linkcr.linkage.partition.linker" in loaded
    assert not {"linkcr.size", "linkcr.linkage.joint", "matplotlib"} & set(loaded)


@pytest.mark.parametrize("enabled", [True, False])
def test_an_import_leaves_the_collector_as_the_user_set_it(monkeypatch, enabled):
    gc.freeze()
    (gc.enable if enabled else gc.disable)()
    try:
        with collector_paused():
            monkeypatch.setitem(sys.modules, "newly_imported", sys)
        assert gc.isenabled() == enabled
        assert gc.get_freeze_count() > 0
    finally:
        gc.unfreeze()
        gc.enable()
