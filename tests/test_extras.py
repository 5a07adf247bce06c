import json
import sys

import pytest

from linkcr._utils.extras import require


def test_an_installed_module_is_returned():
    assert require("json", extra="files", purpose="Reading") is json


def test_a_missing_module_gets_both_install_commands(monkeypatch):
    monkeypatch.setitem(sys.modules, "python_calamine", None)
    with pytest.raises(ImportError, match=r'^Reading Excel needs .*pip install python-calamine.*install "\.\[files\]"'):
        require("python_calamine", extra="files", purpose="reading Excel")


def test_a_broken_package_keeps_its_own_error(tmp_path, monkeypatch):
    (tmp_path / "half_installed.py").write_text("import its_lost_dependency")
    monkeypatch.syspath_prepend(tmp_path)
    with pytest.raises(ImportError, match="No module named 'its_lost_dependency'"):
        require("half_installed", extra="plot", purpose="Plotting")
