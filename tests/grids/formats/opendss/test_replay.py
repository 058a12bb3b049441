import re
from pathlib import Path

import pytest

import gridlag

PAGE = Path(__file__).parents[4] / "docs" / "opendss.md"


@pytest.mark.parametrize("feeder", ["ieee13", "ieee123"])
def test_the_manuals_replay_finds_the_runs_voltages(feeder, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    keys = {"grid.feeder": feeder, "time.days": 1, "control.scheme": "local", "forecast.model": "seasonal_naive"}
    gridlag.run("default", set=keys, out="results/ieee13")
    (code,), names = re.findall(r"(?s)```python\n(.*?)```", PAGE.read_text(encoding="utf-8")), {}
    exec(code, names)
    assert any(names["position"].values())
