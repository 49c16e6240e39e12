import ast
import re
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
SOURCE = ROOT / "src" / "napari_stereology"
GUI = {"napari", "magicgui", "qtpy", "superqt", "PyQt6", "PySide6", "vispy", "widgets"}


def imported_names(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom) and (node.module, node.level) == ("io", 0):
            continue  # The standard library's.
        if isinstance(node, ast.ImportFrom) and node.module:
            yield node.module.split(".")[0]
        elif isinstance(node, ast.Import | ast.ImportFrom):
            yield from (alias.name.split(".")[0] for alias in node.names)


def test_imports_run_one_way():
    paths = [path.relative_to(SOURCE) for path in SOURCE.rglob("*.py")]
    assert len(paths) > 30
    for path in paths:
        forbidden = {
            "widgets": {"PyQt6", "PySide6"},
            "_commands": GUI - {"widgets"},
            "study": GUI,
            "io": GUI | {"study"},
        }.get(path.parts[0], GUI | {"study", "io"})
        assert not forbidden & set(imported_names(SOURCE / path)), path


@pytest.mark.parametrize("module", ["widgets._files", "cli"])
def test_entry_points_load_no_heavy_library(module):
    check = f"import sys, napari_stereology.{module}; assert 'numpy' not in sys.modules"
    subprocess.run([sys.executable, "-c", check], check=True)


def test_the_manifest_is_valid():
    from npe2 import PluginManifest

    manifest = PluginManifest.from_file(ROOT / "napari.yaml")
    manifest.validate_imports()
    installed = PluginManifest.from_distribution("napari-stereology")
    assert installed.contributions == manifest.contributions


def test_the_examples_in_the_manual_run(tmp_path, monkeypatch):
    page = (ROOT / "docs" / "scripting.md").read_text(encoding="utf-8")
    monkeypatch.chdir(tmp_path)
    names = {}
    for example in re.findall(r"```python\n(.*?)```", page, re.DOTALL):
        exec(example, names)
    assert (tmp_path / "count.csv").exists()
