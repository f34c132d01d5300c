import ast
import os
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
LAYERS = {
    "cellward": set(),
    "constraints": set(),
    "hdl": set(),
    "sim": {"hdl"},
    "boards": {"hdl", "constraints"},
    "verif": {"hdl", "sim", "boards", "constraints"},
}


def shipped_files(folder):
    paths = (path for path in (ROOT / folder).rglob("*") if path.is_file())
    return [p for p in paths if not {"tests", "__pycache__"} & set(p.relative_to(ROOT).parts)]


def imported_layers(path):
    names = []
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            names += [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            names += [f"{node.module}.{alias.name}" for alias in node.names]
    return {name.split(".")[1] for name in names if name.startswith("cellward.")} & {*LAYERS, "cli"}


@pytest.mark.parametrize("folder", LAYERS)
def test_imports_run_one_way(folder):
    for path in shipped_files(folder):
        if path.suffix == ".py" and path.parent.name != "cli" and path.name != "__main__.py":
            allowed = set() if path.parent.name == "model" else LAYERS[folder]
            assert imported_layers(path) <= allowed | {folder}, path


@pytest.fixture(scope="module")
def wheel(tmp_path_factory):
    source = tmp_path_factory.mktemp("source")
    for name in LAYERS:
        shutil.copytree(ROOT / name, source / name, ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, source)
    code = "from setuptools import build_meta; build_meta.build_wheel('dist')"
    subprocess.run([sys.executable, "-c", code], cwd=source, check=True, capture_output=True)
    return zipfile.ZipFile(next(source.glob("dist/*.whl")))


def test_the_wheel_holds_every_file_under_one_name(wheel):
    expected = {
        "cellward/" + str(path.relative_to(ROOT)).removeprefix("cellward/")
        for folder in LAYERS
        for path in shipped_files(folder)
    }
    assert {name for name in wheel.namelist() if ".dist-info/" not in name} == expected


@pytest.mark.signoff
@pytest.mark.parametrize("command", ["verify", "build"])
def test_the_wheel_works_outside_the_checkout(wheel, tmp_path, command):
    wheel.extractall(tmp_path / "site")
    code = f"""if True:
        import cellward.cli, cellward.hdl
        assert cellward.hdl.__file__.startswith({str(tmp_path)!r})
        raise SystemExit(cellward.cli.main([{command!r}, "HM9904"]))"""
    environment = os.environ | {"PYTHONPATH": str(tmp_path / "site")}
    assert (
        subprocess.run([sys.executable, "-c", code], cwd=tmp_path, env=environment).returncode == 0
    )
