import re
from pathlib import Path

import pytest

import gridlag

PAGE = Path(__file__).parents[4] / "docs" / "opendss.md"
STREET = """New Circuit.street basekv=12.47 bus1=s
New Line.a bus1=s bus2=a r1=0.6 x1=1 r0=1.4 x0=3
New Transformer.t phases=1 windings=3 buses=[a.2 low.1.0 low.0.2] kvs=[7.2 0.12 0.12] kvas=[50 50 50]
New Load.a bus1=a kv=12.47 conn=delta kw=900 kvar=800 model=5
New Load.low bus1=low.1.2 phases=1 kv=0.24 kw=20 model=2
New Generator.g bus1=a kv=12.47 kw=100
New PVSystem.p bus1=a.1 phases=1 kv=7.2 pmpp=100 kva=100
New Storage.e bus1=a kv=12.47 state=discharging
New Capacitor.bank bus1=a kv=12.47 numsteps=3 kvar=[300 300 300]
New CapControl.bank capacitor=bank element=line.a type=kvar on=200 off=-200
Set LoadMult=0.9
"""


@pytest.mark.parametrize("feeder", ["ieee13", "street.dss"])
def test_the_manuals_replay_finds_the_runs_voltages(feeder, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("street.dss").write_text(STREET)
    keys = {"grid.feeder": feeder, "time.days": 1, "control.scheme": "local", "forecast.model": "seasonal_naive"}
    keys |= {"solar.penetration": 0.02, "storage.penetration": 0.001} if feeder == "street.dss" else {}
    gridlag.run("default", set=keys, out="results/ieee13")
    (code,), names = re.findall(r"(?s)```python\n(.*?)```", PAGE.read_text(encoding="utf-8")), {}
    exec(code, names)
    assert any(names["position"].values())
