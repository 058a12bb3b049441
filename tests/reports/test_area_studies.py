"""The areas and singular studies, from a user's files to their reports."""

import json

import pandapower as pp
import pandas as pd
import pytest

import gridlag
from gridlag.core.errors import InputError, SolveError
from gridlag.grids.formats.pandapower.standard import standard_network

STUDY = """
study = "areas"
horizons = [1, 2]
areas = 2
[time]
days = 0.025
[grid]
network = "mine.json"
[load]
file = "load.csv"
unit = "MW"
timezone = "UTC"
[storage]
buses = [5]
[compare]
methods = ["equivalent", "additional"]
[deadline]
latencies = ["1s", "2min"]
losses = [0]
horizon = 2
"""
BRIEF = {"time.days": 0.007, "horizons": [1], "deadline.latencies": [], "compare.methods": ["equivalent"]}


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    folder = tmp_path_factory.mktemp("own")
    pp.to_json(standard_network("case9"), folder / "mine.json")
    times = pd.date_range("2024-03-01", periods=6, freq="10min")
    pd.DataFrame({"time": times, "load": [200, 210, 300, 310, 290, 250]}).to_csv(folder / "load.csv", index=False)
    (folder / "study.toml").write_text(STUDY)
    return folder / "study.toml"


@pytest.fixture(scope="module")
def own(study):
    return gridlag.solve(study, out=study.parent / "out")


def test_a_users_network_and_load(own):
    summary, tables = json.loads((own.folder / "summary.json").read_text()), own.tables
    assert (summary["steps"], summary["converged"], summary["violation_steps"]) == (4, True, 0)
    assert summary["max_error_pu"] < 1e-3
    assert summary["spectral_radius"] < 1
    assert summary["median_iterations"]["equivalent"] < 20 < summary["median_iterations"]["additional"]
    assert tables["distributed"].load_mw.tolist() == pytest.approx([200, 210, 300, 310])
    assert summary["bytes_sent"] == tables["traffic"].bytes_sent.sum() > 0
    short_sighted, far_sighted = tables["horizons"].itertuples()
    assert far_sighted.extra_cost < short_sighted.extra_cost == 0
    assert far_sighted.ramping_mw < short_sighted.ramping_mw


def test_not_coordinating_and_being_late_cost_more(own):
    extra = own.summary["extra_cost"]
    assert abs(extra["distributed"]) < 1e-3 < min(extra["scheduled"], extra["no exchange"])
    assert own.tables["coordination"].off_schedule_mwh.max() < 1e-3
    prompt, slow = own.tables["deadline"].itertuples()
    assert (prompt.late_steps, slow.late_steps, slow.held_steps) == (0, 4, 2)
    assert abs(prompt.extra_cost) < 1e-3 < slow.extra_cost


def test_areas_report(own, open_report):
    seen = open_report(own.folder / "report.html", width=420)
    assert "The 2 areas reach the centralised optimum" in seen["text"]
    assert "miss the 10min deadline from a latency of 2min with no loss" in seen["text"]
    assert {"Steps that miss the deadline", "Storage"} <= {chart["title"] for chart in seen["charts"]}


def test_built_in_areas():
    result = gridlag.solve("areas-ieee57", set=BRIEF)
    assert result.summary["max_error_pu"] < 1e-3
    assert 0.7 < result.summary["spectral_radius"] < 0.9
    assert len(result.tables["ties"]) == 6


def test_a_diverging_split_is_no_result(study, tmp_path):
    changes = {
        "areas": [[1, 2, 3, 5, 7]],
        "compare.methods": ["equivalent", "directions"],
        "solver.max_iterations": 200,
    }
    gridlag.solve(study, set=BRIEF | changes, out=tmp_path)
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert (summary["converged"], summary["max_error_pu"]) == (False, None)
    assert summary["diverged"] == {"equivalent": 0, "directions": 1}
    assert summary["median_iterations"]["directions"] is None
    assert "This split diverges with approximate Newton directions" in (tmp_path / "report.html").read_text()


def test_built_in_singular(tmp_path):
    summary = gridlag.solve("singular-ieee14", set={"time.days": 0.005, "horizons": [2, 3]}, out=tmp_path).summary
    every, never = {"2": 2, "3": 2}, {"2": 0, "3": 0}
    cured = dict.fromkeys(["removal", "subtractive", "multiplicative"], never)
    assert summary["singular_steps"] == {"none": every, "pseudoinverse": every, **cured}
    assert summary["solved_steps"] == {"none": never, "pseudoinverse": every, **dict.fromkeys(cured, every)}
    assert summary["primal_difference_pu"] < 1e-7
    assert "singular in 2 at horizon 2 and 2 at horizon 3" in (tmp_path / "report.html").read_text()


@pytest.mark.parametrize(
    ("name", "changes", "message"),
    [
        ("areas-ieee57", {"grid.network": "pypower:case6ww"}, r"(?s)wind.buses: .*storage.buses: .*areas\[0\]: "),
        ("areas-ieee57", {"areas": 1}, "there must be 2 to 99 areas"),
        ("areas-ieee57", {"horizons": [0]}, "a horizon is a number of steps"),
        ("areas-ieee57", {"grid.vm_min_pu": 1.2}, "vm_min_pu is not below vm_max_pu"),
        ("areas-ieee57", {"storage.buses": [7, 7]}, "names a bus twice"),
        ("singular-ieee14", {"storage.buses": []}, "only a battery makes the Jacobian singular"),
        ("singular-ieee14", {"storage.max_p_mw": 0.01}, "standby.loss_per_h loses more than"),
    ],
)
def test_bad_input(name, changes, message):
    with pytest.raises(InputError, match=message):
        gridlag.solve(name, set=changes)


def test_a_network_that_cannot_carry_its_load(study):
    with pytest.raises(SolveError, match="Try less wind or load"):
        gridlag.solve(study, set=BRIEF | {"load.peak_mw": 2000})
