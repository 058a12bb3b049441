import pandas as pd
import pytest

import gridlag
from gridlag._cli import main
from gridlag.core.folders import read_summary
from gridlag.scenarios.cases import work as case_work

DAY = {"time.days": 1}


def violating(scheme, penetration, seed, **more):
    options = {"control.scheme": scheme, "solar.penetration": penetration, "seed": seed}
    return gridlag.run("default", set=DAY | options | more).summary["violation_steps"]


def test_runs_at_the_answer_pass_and_one_just_above_it_fails(tmp_path):
    common = ["default", "--set", "time.days=1", "--set", "storage.penetration=0.03"]
    search = ["--schemes", "none,perfect", "--replicates", "2", "--scan-step", "0.3", "--jobs", "1"]
    assert main(["hosting", *common, *search, "--out", str(tmp_path / "hosting")]) == 0
    table = pd.read_csv(tmp_path / "hosting" / "hosting.csv")
    assert list(table.outcome) == ["limited", "limited"]
    for row in table.itertuples():
        assert [violating(row.scheme, row.hosting, seed, **{"storage.penetration": 0.03}) for seed in (0, 1)] == [0, 0]
        above = f"control.scheme={row.scheme} solar.penetration={row.hosting + 0.01:g} seed={row.failing_seed}"
        options = [word for key in above.split() for word in ("--set", key)]
        assert main(["run", *common, *options, "--out", str(tmp_path / "run")]) == 0
        first = read_summary(tmp_path / "run")["first_violation"]
        assert (first["kind"], first["element"]) == (row.binding_kind, row.binding_element)
        assert first["value"] == pytest.approx(row.binding_value, abs=1e-9)
    none, perfect = table.hosting
    assert none < perfect
    assert list(table.share_of_perfect) == pytest.approx([none / perfect, 1])
    assert list(table.share_of_gain) == [0, 1]


def test_a_tolerance_allows_that_share_of_steps_and_no_more():
    result = gridlag.hosting(schemes=["none"], replicates=1, tolerance=0.25, scan_step=0.5, set=DAY, jobs=1)
    hosted = result.hosting.hosting[0]
    assert hosted > 1  # beyond the scan's first end
    assert 0 < violating("none", hosted, 0) <= 6 < violating("none", hosted + 0.01, 0)
    assert result.results[~result.results.passed].steps.min() < 24


def test_shares_compare_with_the_benchmarks_of_the_same_point():
    vary, scan = {"grid.vm_max_pu": [1.045, 1.05]}, {"resolution": 0.05, "scan_step": 0.4, "scan_start": 0.4}
    options = DAY | {"storage.penetration": 0.03}
    table = gridlag.hosting(schemes=["none", "perfect"], vary=vary, replicates=1, set=options, jobs=1, **scan).hosting
    none, perfect = table.hosting.to_numpy().reshape(2, 2)
    assert perfect[0] < perfect[1]
    assert list(table.share_of_perfect) == pytest.approx([*none / perfect, 1, 1])


def test_where_nothing_is_hosted_the_tolerant_rule_is_tried_too(tmp_path):
    days = {"time.days": 5, "storage.penetration": 0}
    lowest = gridlag.run(set=days | {"control.scheme": "none", "solar.penetration": 0}).feeder.vm_min_pu.nsmallest(2)
    options = days | {"grid.vm_min_pu": lowest.mean() + 0.0001}  # one step of 120 violates, after dark
    result = gridlag.hosting(schemes=["none"], replicates=1, resolution=0.1, set=options, jobs=1, out=tmp_path)
    row = result.hosting.iloc[0]
    assert (row.hosting, row.outcome, row.binding_kind) == (0, "nothing", "vm_min")
    assert row.tolerant_hosting >= 0.3
    assert "at most 1% of the steps, it hosts" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_a_diverged_power_flow_fails_the_penetration_and_nothing_crashes(tmp_path):
    options = {"time.start": "2016-06-01T12:00", "time.days": 0.04, "load.multiplier": 90, "grid.vm_min_pu": 0.01}
    result = gridlag.hosting(schemes=["none"], replicates=1, scan_step=1, set=options, jobs=1, out=tmp_path)
    row = result.hosting.iloc[0]
    assert (row.hosting, row.binding_kind, result.failed_cases) == (0, "power_flow", 0)


def test_a_broken_run_is_not_taken_for_the_feeders_limit(monkeypatch, tmp_path, capsys):
    monkeypatch.setattr(case_work, "run_scenario", lambda *_, **__: 1 / 0)
    assert main(["hosting", "default", "--replicates", "2", "--jobs", "1", "--out", str(tmp_path)]) == 1
    row = pd.read_csv(tmp_path / "hosting.csv").iloc[0]
    assert row.outcome == "error" and pd.isna(row.hosting)
    assert "because cases failed" in capsys.readouterr().out


def test_a_repeated_search_runs_nothing(tmp_path):
    options = {"replicates": 2, "resolution": 0.05, "up_to": 1.5, "scan_step": 0.5, "set": DAY, "jobs": 1}
    first, again = (gridlag.hosting(schemes=["none"], out=tmp_path, **options) for _ in range(2))
    assert again.summary["cases_run"] == 0
    pd.testing.assert_frame_equal(first.results, again.results)
