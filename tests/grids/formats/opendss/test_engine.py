"""The child process: what it answers, what it survives, and what it leaves alone."""

import csv
import importlib
import multiprocessing
import os
import subprocess
import sys
import tempfile
from operator import attrgetter
from pathlib import Path

import numpy as np
import pytest
from dss import DSS

from gridlag import GridlagError, InputError
from gridlag.grids.formats.opendss.engine import Engine
from gridlag.grids.formats.opendss.limits import ScriptLimits
from gridlag.grids.formats.opendss.script import read_script, script_of

BASE = """New Circuit.c basekv=12.47
New Line.l1 sourcebus b length=1
New Load.a bus1=b kw=100
"""
NAME = attrgetter("ActiveCircuit.Name")

# The child cannot import a test module, so what it runs is written to a module of its own.
TASKS = """
import os, sys, time
from gridlag.core.errors import InputError

def command(dss, text):
    dss.Text.Command = text
    return dss.Text.Result

def solved(dss):
    for text in ("set tolerance=1e-8 maxiterations=200 maxcontroliter=200", "solve"):
        dss.Text.Command = text
    circuit = dss.ActiveCircuit
    return circuit.AllElementNames, circuit.AllBusVolts, [each.TapNumber for each in circuit.RegControls]

def shout(dss):
    print("noise", flush=True)
    os.write(1, b"more noise")
    dss.Text.Command = "help"
    return sorted({"pandas", "numba", "scipy"} & set(sys.modules))

def refuse(dss): raise InputError("first", "second")
def slip(dss): return {}["key"]
def crash(dss): os.abort()
def sleep(dss): time.sleep(600)
def allocate(dss): return len(bytearray(3 * 10**9))
def hold(dss, path): os.open(path, os.O_WRONLY)
def listing(dss): return sorted(os.listdir())
"""


@pytest.fixture(scope="module")
def tasks(tmp_path_factory):
    folder = tmp_path_factory.mktemp("tasks")
    (folder / "engine_tasks.py").write_text(TASKS)
    with pytest.MonkeyPatch.context() as patch:
        patch.syspath_prepend(folder)
        yield importlib.import_module("engine_tasks")
    del sys.modules["engine_tasks"]


@pytest.fixture
def scratch(tmp_path, monkeypatch):
    """Where engines make their folders."""
    folder = tmp_path / "scratch"
    folder.mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(folder))
    return folder


def test_the_samples_solve_as_their_originals_do(samples, tasks):
    root = samples / "feeders" / "opendss"
    for row in csv.DictReader((root / "expected.csv").read_text().splitlines()):
        with Engine(read_script(root / row["master"])) as engine:
            names, volts, taps = engine.call(tasks.solved)
        original = DSS.NewContext()
        original.AllowChangeDir = False
        original.Text.Command = f'compile "{root / row["master"]}"'
        original_names, original_volts, original_taps = tasks.solved(original)
        assert (names, taps) == (original_names, original_taps), row["master"]
        np.testing.assert_allclose(volts.view(complex), original_volts.view(complex), rtol=1e-6, atol=1e-3)


def test_the_engine_keeps_its_state_through_prints_and_errors(tasks, scratch):
    with Engine(script_of(BASE, "tiny")) as engine:
        engine.call(tasks.command, "load.a.kw=7")
        assert engine.call(tasks.shout) == []
        with pytest.raises(InputError) as caught:
            engine.call(tasks.refuse)
        assert caught.value.faults == ("first", "second")
        with pytest.raises(InputError, match=r"^tiny: OpenDSS reports: .*nowhere"):
            engine.call(tasks.command, "line.l1.linecode=nowhere")
        with pytest.raises(RuntimeError, match="KeyError"):
            engine.call(tasks.slip)
        assert engine.call(tasks.command, "? load.a.kw") == "7"
    assert not list(scratch.iterdir())
    with pytest.raises(GridlagError, match="closed"):
        engine.call(NAME)


def test_a_script_writes_nothing_and_starts_nothing(tasks, scratch, tmp_path, monkeypatch):
    home = tmp_path / "home"
    home.mkdir()
    program = home / "editor.sh"
    program.write_text(f"#!/bin/sh\ntouch {home}/marker\n")
    program.chmod(0o755)
    for module in ("numpy", "dss", "json", "sitecustomize"):
        (home / f"{module}.py").write_text(f"open({str(home / 'marker')!r}, 'w')")
    (home / "m.dss").write_text(
        BASE
        + f"""Set editor={program} datapath={home}/made casename=../case recorder=yes tracecontrol=yes log=yes
        Set querylog=yes demandinterval=yes diverbose=yes overloadreport=yes showexport=yes
        New Loadshape.../shape npts=2 mult=[1 2] action=dblsave
        ~ act=s
        New Tshape.t npts=1 temp=[1] action=sngsave
        New Generator.g bus1=b kw=1 debug=yes
        New Energymeter.m line.l1 1 action=zonedump
        New Monitor.m line.l1 1 0 save
        Solve mode=harmonics
        Solve mode=yearly
        ? load.a.kw
        Energymeter.m.action=save
        Sh voltages
        Exp voltages {home}/voltages.csv
        Save circuit dir={home}/saved
        Dump
        Distribute file={home}/generators.dss
        AlignFile m.dss
        FileEdit m.dss
        CvrtLoadshapes
        Estimate
        Reset
        CloseDI
        """
    )
    before = sorted(home.iterdir())
    monkeypatch.chdir(home)
    monkeypatch.setenv("PYTHONPATH", str(home))
    monkeypatch.setattr(sys, "path", ["", str(home), *sys.path])
    with Engine(read_script(home / "m.dss")) as engine:
        assert engine.call(tasks.command, "get mode") == "Snap"
        assert engine.call(tasks.listing) == ["circuit.dss", "errors.log", "progress"]
        assert len(list(scratch.iterdir())) == 1
    assert sorted(home.iterdir()) == before
    assert sorted(tmp_path.iterdir()) == [home, scratch]


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        ("New Line.x\n~ linecode=nowhere", 'line 5: OpenDSS reports: .*"nowhere" not found'),
        ("New Transformer.t windings=0", "line 4: OpenDSS (crashed|reports)"),
    ],
)
def test_a_failing_command_is_named(lines, message, scratch):
    with pytest.raises(InputError, match=f"^tiny, {message}"):
        Engine(script_of(BASE + lines, "tiny"))
    assert not list(scratch.iterdir())


def test_a_command_that_takes_too_long_is_stopped_and_named(tmp_path, scratch):
    (tmp_path / "s.csv").write_text("1\n" * 1000)
    (tmp_path / "m.dss").write_text(BASE + "New Loadshape.s npts=1000 mult=(file=s.csv, col=2000000000)")
    with pytest.raises(InputError, match=r"^m.dss, line 4: OpenDSS was stopped at the limit of 1 s"):
        Engine(read_script(tmp_path / "m.dss"), ScriptLimits(running_s=1))
    assert not list(scratch.iterdir())


@pytest.mark.parametrize(
    ("task", "timeout_s", "message"),
    [("crash", 60, "crashed"), ("sleep", 0.1, "limit of 0.1 s"), ("allocate", 60, "limit of 2 GB")],
)
def test_a_call_that_passes_a_limit_ends_the_engine(task, timeout_s, message, tasks, scratch):
    if task == "allocate" and sys.platform != "linux":
        pytest.skip("only Linux refuses the allocation itself")
    engine = Engine(script_of(BASE, "tiny"), ScriptLimits(memory_bytes=2 * 10**9))
    with pytest.raises(InputError, match=f"^tiny: .*{message}"):
        engine.call(getattr(tasks, task), timeout_s=timeout_s)
    assert not list(scratch.iterdir())


def test_solves_that_find_no_answer_are_noted_and_do_no_harm(tasks):
    lines = """New Capacitor.c bus1=b kvar=3000
        New Capcontrol.k line.l1 2 c type=voltage ptratio=60 on=120.2 off=120.3 deadtime=0
        Solve
        Disable capcontrol.k
        Load.a.kw=1e9 vminpu=0 vlowpu=0
        Solve
        Load.a.kw=100
    """
    with Engine(script_of(BASE + lines, "tiny")) as engine:
        assert [note.split(" did")[0] for note in engine.notes] == [f"The Solve at tiny, line {n}" for n in (6, 9)]
        volts = engine.call(tasks.solved)[1].view(complex)
    np.testing.assert_allclose(abs(volts), 12470 / 3**0.5, rtol=0.02)


@pytest.mark.parametrize(("option", "acts"), [("mode=daily controlmode=time", True), ("controlmode=off", False)])
def test_a_solve_moves_taps_unless_the_controls_are_off(option, acts):
    lines = f"""New Transformer.t buses=[b r] kvs=[12.47 12.47] kvas=[5000 5000] xhl=0.01
        New Regcontrol.r transformer=t winding=2 vreg=124 band=1 ptratio=60 delay=9999
        Solve {option}
    """
    with Engine(script_of(BASE + lines, "tiny")) as engine:
        # Each step is 0.75 V, and the band starts 3.5 V above the source.
        assert engine.call(attrgetter("ActiveCircuit.RegControls.TapNumber")) == (5 if acts else 0)


def test_an_engine_starts_in_a_daemon_worker():
    code = (
        "from gridlag.grids.formats.opendss import engine, script;"
        f" assert engine.Engine(script.script_of({BASE!r}, 'tiny')).notes == ()"
    )
    worker = multiprocessing.get_context("spawn").Process(target=exec, args=(code, {}), daemon=True)
    worker.start()
    worker.join()
    assert worker.exitcode == 0


@pytest.mark.skipif(sys.platform == "win32", reason="there are no named pipes here")
@pytest.mark.parametrize("ending", ["pass", "os._exit(0)"])
def test_the_child_goes_with_its_parent(ending, tasks, scratch):
    # The child holds a pipe that we read, so the reading ends only when the child has gone.
    witness = scratch.parent / "witness"
    os.mkfifo(witness)
    code = f"""
import os, sys
sys.path.append({str(Path(tasks.__file__).parent)!r})
import engine_tasks
from gridlag.grids.formats.opendss import engine, script
running = engine.Engine(script.script_of({BASE!r}, "tiny"))
running.call(engine_tasks.hold, {str(witness)!r})
{ending}
"""
    command = [sys.executable, "-W", "error", "-c", code]
    with subprocess.Popen(command, env=os.environ | {"TMPDIR": str(scratch)}, stderr=subprocess.PIPE) as parent:
        assert witness.read_bytes() == b""
        assert parent.stderr.read() == b""
    assert not list(scratch.iterdir())
