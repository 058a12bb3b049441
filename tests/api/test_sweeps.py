import errno
import json
import os
import signal

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import gridlag
from gridlag._cli import main
from gridlag.scenarios.cases import store as case_store
from gridlag.scenarios.cases import work as case_work

DAY = {"time.days": 1, "solar.penetration": 0.2}
SWEEP = ["sweep", "default", "--schemes", "none", "--set", "time.days=1", "--jobs", "1"]
SOLAR = ["--vary", "solar.penetration=0.1:0.4:0.1"]


@pytest.fixture
def runs(monkeypatch):
    """The scenarios that are really run. `runs.before[n]` is called before the nth."""

    class Runs(list):
        before = None

    def counted(scenario, **options):
        seen.append(scenario)
        seen.before.get(len(seen), lambda: None)()
        return run_scenario(scenario, **options)

    seen, run_scenario = Runs(), case_work.run_scenario
    seen.before = {}
    monkeypatch.setattr(case_work, "run_scenario", counted)
    return seen


def test_rows_equal_single_runs_and_benchmarks_run_once_for_all_delays(runs):
    vary = {"comms.buffer": ["6h", "24h"]}
    result = gridlag.sweep(vary=vary, schemes=["local", "perfect"], replicates=3, set=DAY | {"seed": 7}, jobs=1)
    assert [one.seed for one in runs if one.control.scheme == "perfect"] == [7, 8, 9]
    assert list(result.results.seed) == [7, 8, 9] * 4
    alone = gridlag.compare("default", ["local"], set=DAY | {"seed": 8, "comms.buffer": "24h"}).results.iloc[0]
    row = result.results.iloc[4]
    for name in ("arbitrage", "normalized_arbitrage", "violation_steps", "vm_min_pu", "energy_cost"):
        assert row[name] == pytest.approx(alone[name], rel=1e-9)


def test_intervals_are_students_and_changes_are_paired():
    vary = {"storage.penetration": [0.05, 0.1]}
    result = gridlag.sweep(vary=vary, schemes=["perfect"], replicates=3, set=DAY, jobs=1)
    small, large = result.results.arbitrage.to_numpy().reshape(2, 3)
    mean = result.means.iloc[1]
    for name, test in (("arbitrage", stats.ttest_1samp(large, 0)), ("arbitrage_change", stats.ttest_rel(large, small))):
        assert mean[name] + np.array([-1, 1]) * mean[f"{name}_ci"] == pytest.approx(tuple(test.confidence_interval()))


def test_a_changed_input_file_or_version_is_run_anew(runs, tmp_path, monkeypatch):
    times = pd.date_range("2016-05-01", "2016-06-04", freq="h", tz="UTC")

    def cost(price):
        pd.DataFrame({"time": times, "price": price + times.hour}).to_csv(tmp_path / "price.csv", index=False)
        options = DAY | {"price.file": str(tmp_path / "price.csv")}
        return gridlag.sweep(schemes=["none"], set=options, out=tmp_path / "out", jobs=1).results.energy_cost[0]

    assert cost(30) == cost(30) < cost(400)
    assert len(runs) == 2
    monkeypatch.setattr(case_store, "code_checksum", lambda: "another")
    cost(400)
    assert len(runs) == 3


def test_a_failing_case_is_recorded_the_rest_go_on_and_it_is_tried_again(runs, tmp_path, capsys):
    command = [*SWEEP, *SOLAR, "--out", str(tmp_path)]
    runs.before[2] = lambda: 1 / 0
    assert main(command) == 1
    results = pd.read_csv(tmp_path / "results.csv")
    assert list(results.error.fillna("")) == ["", "ZeroDivisionError: division by zero", "", ""]
    assert list(results.vm_max_pu.notna()) == [True, False, True, True]
    assert "ZeroDivisionError" in capsys.readouterr().out
    assert main(command) == 0
    assert [one.solar.penetration for one in runs[4:]] == [0.2]


def test_a_point_whose_inputs_fail_is_a_failed_case(tmp_path):
    result = gridlag.sweep(vary={"storage.count": [2, 99]}, schemes=["none"], set=DAY, jobs=1, out=tmp_path)
    assert result.failed_cases == 1
    assert "only 25 buses" in result.results.error[1]


def test_a_sweep_in_which_every_case_fails_still_reports(runs, tmp_path, capsys):
    runs.before.update(dict.fromkeys(range(1, 5), lambda: 1 / 0))
    assert main([*SWEEP, *SOLAR, "--out", str(tmp_path)]) == 1
    assert "Every case failed" in capsys.readouterr().out


def test_ctrl_c_keeps_finished_cases(runs, tmp_path, capsys):
    command = [*SWEEP, *SOLAR, "--out", str(tmp_path)]
    runs.before[3] = lambda: signal.default_int_handler(signal.SIGINT, None)
    assert main(command) == 1
    assert "interrupted" in capsys.readouterr().err
    assert main(command) == 0
    assert [one.solar.penetration for one in runs[3:]] == [0.3, 0.4]


def test_ctrl_c_while_a_case_is_being_stored_does_not_lose_it(runs, tmp_path, monkeypatch):
    def interrupted(*_):
        monkeypatch.setattr(case_store, "write_summary", write_summary)
        raise KeyboardInterrupt

    write_summary, command = case_store.write_summary, [*SWEEP, "--out", str(tmp_path)]
    monkeypatch.setattr(case_store, "write_summary", interrupted)
    assert (main(command), main(command), len(runs)) == (1, 0, 1)


def full(*_, **__):
    raise OSError(errno.ENOSPC, "full")


def test_a_full_disk_stops_the_sweep_and_keeps_the_stored_cases(runs, tmp_path, monkeypatch, capsys):
    command = [*SWEEP, *SOLAR, "--out", str(tmp_path)]
    with monkeypatch.context() as patch:
        runs.before[3] = lambda: patch.setattr(case_store, "write_summary", full)
        assert main(command) == 1
    assert f"{tmp_path}: cannot write results: No space left on device; make room" in capsys.readouterr().err
    assert main(command) == 0
    assert [one.solar.penetration for one in runs[3:]] == [0.3, 0.4]


def test_a_disk_that_fills_at_the_end_keeps_the_cases_and_the_old_results(runs, tmp_path, monkeypatch):
    command = [*SWEEP, *SOLAR, "--out", str(tmp_path)]
    assert main([*SWEEP, "--out", str(tmp_path)]) == 0
    old = (tmp_path / "results.csv").read_bytes()
    with monkeypatch.context() as patch:
        patch.setattr("shutil.copyfile", full)
        assert main(command) == 1
    assert (tmp_path / "results.csv").read_bytes() == old
    assert (main(command), len(runs)) == (0, 5)


def test_a_read_only_folder_is_refused_before_anything_runs(runs, tmp_path, monkeypatch, capsys):
    def refuse(*_, **__):
        raise OSError(errno.EROFS, "read-only")

    tmp_path.chmod(0o555)
    if os.access(tmp_path, os.W_OK):  # root ignores permissions
        monkeypatch.setattr("pathlib.Path.mkdir", refuse)
    assert main([*SWEEP, "--out", str(tmp_path / "out")]) == 1
    tmp_path.chmod(0o755)
    assert "make it writable" in capsys.readouterr().err
    assert runs == []


def test_a_damaged_case_is_run_again_and_old_tables_go(runs, tmp_path):
    assert main([*SWEEP, *SOLAR, "--out", str(tmp_path)]) == 0
    next(tmp_path.glob("cases/*/summary.json")).write_text('{"format": 1, "summ')
    assert main([*SWEEP, *SOLAR, "--out", str(tmp_path)]) == 0
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert (summary["cases_run"], summary["cases_reused"]) == (1, 3)
    gridlag.hosting(schemes=["none"], replicates=1, resolution=0.1, up_to=0.4, set=DAY, out=tmp_path, jobs=1)
    assert not (tmp_path / "means.csv").exists()
    assert [one.solar.penetration for one in runs[5:]] == [0.0]


def test_a_users_folder_is_left_alone(runs, tmp_path):
    (tmp_path / "results.csv").write_text("mine")
    assert main([*SWEEP, "--out", str(tmp_path)]) == 2
    assert ([path.name for path in tmp_path.iterdir()], runs) == (["results.csv"], [])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("sweep default --vary comms.bufer=1h,2h", "did you mean"),
        ("sweep default --vary solar.penetration=0.1,-1", "solar.penetration"),
        ("sweep default --vary seed=1 --vary seed=2", "given twice"),
        ("sweep default --schemes nsx", "did you mean"),
        ("sweep default --set price.file=absent.csv", "absent.csv"),
        ("sweep default --vary forecast.model=sarima,sarma", "did you mean"),
        ("sweep default --jobs 0", "--jobs"),
        ("sweep default --replicates 0", "--replicates"),
        ("hosting default --vary solar.penetration=0.1,0.2", "searches this key itself"),
        ("hosting default --tolerance 5", "tolerance"),
        ("hosting default --resolution 0.5", "resolution"),
        ("curves anderson --delays 1h,soon", "not a duration"),
    ],
)
def test_bad_input_is_refused_before_anything_runs(arguments, message, runs, tmp_path, capsys):
    command, *rest = arguments.split()
    assert main([command, "--jobs", "1", *rest, "--out", str(tmp_path / "out")]) == 2
    assert message in capsys.readouterr().err
    assert (runs, list(tmp_path.iterdir())) == ([], [])
