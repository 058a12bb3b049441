"""Installed as a stranger would, gridlag works outside the checkout."""

import os
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import pandas as pd
import pytest

pytestmark = pytest.mark.install
ROOT = Path(__file__).parents[2]
FOLDERS = (
    "api",
    "agents",
    "core",
    "devices",
    "dispatch",
    "forecasts",
    "grids",
    "planning",
    "reports",
    "scenarios",
    "series",
    "sim",
)


def call(*command, cwd):
    environment = {key: value for key, value in os.environ.items() if key != "PYTHONPATH"}
    done = subprocess.run(command, cwd=cwd, env=environment, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.fixture(scope="module")
def checkout(tmp_path_factory):
    """The source as it stands, in a repository of its own."""
    folder = tmp_path_factory.mktemp("checkout")
    for name in FOLDERS:
        shutil.copytree(ROOT / name, folder / name, ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, folder)
    call("git", "init", cwd=folder)
    call("git", "add", ".", cwd=folder)
    call("git", "-c", "user.name=test", "-c", "user.email=test@localhost", "commit", "-m", "Source", cwd=folder)
    return folder


@pytest.fixture(scope="module")
def wheel(checkout, tmp_path_factory):
    out = tmp_path_factory.mktemp("dist")
    call(sys.executable, "-m", "build", "--outdir", out, cwd=checkout)
    return next(out.glob("*.whl"))


def test_the_wheel_holds_every_file_under_one_name(checkout, wheel):
    tracked = call("git", "ls-files", *FOLDERS, cwd=checkout).split()
    with zipfile.ZipFile(wheel) as archive:
        held = {name for name in archive.namelist() if ".dist-info/" not in name}
    assert held == {f"gridlag/{name.removeprefix('api/')}" for name in tracked}


@pytest.mark.parametrize("source", ["wheel", "git"])
def test_the_demo_runs_from_a_clean_environment(source, checkout, wheel, tmp_path):
    call(sys.executable, "-m", "venv", "env", cwd=tmp_path)
    scripts = tmp_path / "env" / ("Scripts" if os.name == "nt" else "bin")
    package = wheel if source == "wheel" else f"git+{checkout.as_uri()}"
    call(scripts / "pip", "install", "--no-compile", "-c", ROOT / "constraints.txt", package, cwd=tmp_path)
    (tmp_path / "sim.py").write_text("raise SystemExit('a file of the user was imported')")
    assert "report.html" in call(scripts / "gridlag", "demo", "--set", "time.days=2", cwd=tmp_path)
    results = pd.read_csv(tmp_path / "results" / "demo" / "results.csv")
    assert len(results) == 7
    assert (results.fallbacks == 0).all()
    assert "cost" in call(scripts / "python", "-m", "gridlag", "solve", "chandy-single", cwd=tmp_path)
    assert "reg1 at 9" in call(scripts / "gridlag", "inspect", "ieee13", "--kind", "feeder", cwd=tmp_path)
    shutil.rmtree(tmp_path / "env")
