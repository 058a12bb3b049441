"""Reading scripts: the stored circuit is the original's, and bad input is named."""

import os
import pickle
import shutil
import struct
from contextlib import suppress

import pytest
from dss import DSS

from gridlag import InputError
from gridlag.grids.formats.opendss.limits import ScriptLimits
from gridlag.grids.formats.opendss.script import read_script, script_of
from gridlag.grids.formats.opendss.vocabulary import COMMANDS, OPTIONS

BASE = """New Circuit.c basekv=12.47
New Line.L1 sourcebus b length=1
New Line.L2 b c length=1
New Load.A bus1=c kw=100
New Load.B bus1=b kw=200
"""


def write(folder, files):
    for name, content in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return folder / next(iter(files))


def compiled(path):
    dss = DSS.NewContext()
    dss.AllowChangeDir = False
    dss.Text.Command = f'compile "{path}"'
    return dss


def stored(script, folder):
    script.store(folder / "stored")
    return compiled(folder / "stored" / "circuit.dss")


def ask(dss, command):
    dss.Text.Command = command
    return dss.Text.Result


def state(dss):
    """Every property of every object, and the options that change the physics."""
    found = {option: ask(dss, f"get {option}") for option in ("loadmult", "controlmode", "frequency", "earthmodel")}
    for kind in dss.Classes:
        dss.SetActiveClass(kind)
        position = dss.ActiveClass.First
        while position:
            element = dss.ActiveCircuit.ActiveDSSElement
            for name in element.AllPropertyNames:
                if name != "WdgCurrents" and not name.endswith("File"):
                    found[element.Name, position, name] = element.Properties(name).Val
            position = dss.ActiveClass.Next
    return found


@pytest.mark.parametrize(
    "lines",
    [
        "n object = load.z 1 b.1, k=7.2 kw=(1 2 +) // comment\nmore pf=.9 ! kw=5\nm vmi=.8\nvmax=1.2",
        "/* New Load.x\nNew Load.y */\nLoad.a.kw=5 0.8\nb.kw=7",
        'New "Load.two words" bus1="a bus"\n~ kw=3',
        "New Load.r(1:2) bus1=b@c\nEdit load.r(1:2) kw={4 sqrt}",
        "New Load.z like=a\n~ kw=7\nEdit Load.z pf=0.5",
        "Edit Load.nowhere kw=1\n~ kvar=4",
        "batchedit load..* pf=.9\n~ kw=5\nBatchEdit Line.^l[1] length=3",
        "var @a=3 @b=(@a 2 *) @n=z @m=[1 2 3]\nNew Load.@n bus1=@n.1.2.3 kw=@b\nNew Loadshape.s npts=3 mult=@m",
        "var @x=1\nvar @y=(@x 1 +)\nvar @x=5\nLoad.a.kw=@y",
        "Set allowduplicates=yes\nNew Load.a bus1=b\n~ kw=5\n~ kvar=1",
        "Select load.a\n~ kw=4\nSet element=line.l1\nlength=9\nDisable load.b\n~ kw=9\nOpen line.l2 1\nlength=7",
        "New Load.z bus1=b kw=[5] , kvar=7\nNew Load.y bus1=b yearly='' kw=3",
        "Set loadm=admittance loadmu=0.5 controlmode=off earthmodel=carson freq=50",
        "New Transformer.t windings=2\n~ wdg=1 bus=b\n~ wdg=2 bus=q\n~ kv=4\ntransformer.t.wdg=2 tap=1.05\nkva=30",
        "New Energymeter.m line.l1 1\nCalcv\nNew Linecode.k r1=.3\nReconductor line.l1 line.l2 k edit=(norma=3)",
        "New Loadshape.s npts=2 mult=(file=shape.csv, col=2, head=y) qmult=[sng=shape.sng] action=norm",
        "New Loadshape.s npts=2 mult=(dblfile=shape.dbl)\nNew Loadshape.t 2 1 sngf=shape.sng",
        "New XYCurve.c npts=2 csv=curve.csv",
    ],
)
def test_the_stored_circuit_is_the_one_that_opendss_builds(lines, tmp_path):
    data = {"shape.sng": struct.pack("2f", 3, 4), "shape.dbl": struct.pack("2d", 5, 6), "curve.csv": "0,1\n2,3\n"}
    master = write(tmp_path, {"m.dss": BASE + lines, "shape.csv": "hour,p\r\n0,0.5\r\n1,2\r\n", **data})
    assert state(stored(read_script(master), tmp_path)) == state(compiled(master))


def test_redirect_returns_to_its_folder_and_compile_does_not(tmp_path):
    files = {
        "m.dss": BASE + "Redirect a/one.dss\nRedirect x.dss\nCompile (b/two.dss)\nRedirect x.dss\ncd ../a\nRedirect x",
        "a/one.dss": "Redirect ../b/two.dss",
        "b/two.dss": "! nothing",
        "x.dss": "Load.a.kw=1",
        "b/x.dss": "Load.b.kw=2",
        "a/x.dss": "Line.l1.length=3",
    }
    dss = stored(read_script(write(tmp_path, files)), tmp_path)
    assert [ask(dss, f"? {name}") for name in ("load.a.kw", "load.b.kw", "line.l1.length")] == ["1", "2", "3"]


def test_habits_from_windows_work_and_are_noted(tmp_path):
    lines = r"""set datapath="C:\Users\someone\feeder"
        Redirect parts\LOADS.DSS
        Redirect C:\Users\someone\feeder\Parts\more.dss
        Redirect \\server\share\Parts\more.dss
        MakeBusList
        Buscoords missing.csv
        Buscoords XY.csv
        Set mode=yearly number=8760 demand=true
        Solve
        Show voltages
        Export monitors @lastfile
    """
    files = {
        "master.txt": BASE + lines,
        "Parts/loads.dss": "\nNew Load.z bus1=b\n~kw=4\0",
        "Parts/more.dss": "New Load.a kw=9",
        "xy.csv": "bus,x,y\nb 10 20\nc,east,north\n",
    }
    script = read_script(write(tmp_path, files))
    dss = stored(script, tmp_path)
    assert [ask(dss, command) for command in ("? load.z.kw", "? load.a.kw", "get mode")] == ["4", "9", "Snap"]
    assert (dss.ActiveCircuit.Buses["b"].x, dss.ActiveCircuit.Buses["b"].y) == (10, 20)
    assert script.origin("Load.Z").lower() == "parts/loads.dss, line 2"
    assert script.origin("load.unknown") == "master.txt"
    assert [path.name.lower() for path in script.files] == ["master.txt", "loads.dss", "more.dss", "xy.csv"]
    notes = " ".join(script.notes).lower()
    for words in ("someone", "another machine", "second new", "missing.csv", "xy.csv (line 3)", "mode=yearly", "show"):
        assert words in notes


def test_what_this_release_of_opendss_stumbles_on_is_mended(tmp_path):
    lines = "New XYCurve.c points=[0,1 2,3 4,5]\nNew PVSystem.p bus1=b pctPmpp=50 kvarLimit=7"
    dss = stored(script_of(BASE + lines, "x"), tmp_path)
    assert list(dss.ActiveCircuit.XYCurves.Xarray) == [0, 2, 4]
    assert list(dss.ActiveCircuit.XYCurves.Yarray) == [1, 3, 5]
    assert [ask(dss, f"? pvsystem.p.{name}") for name in ("%pmpp", "kvarmax")] == ["50", "7"]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
@pytest.mark.parametrize("ending", ["\r\n", "\r"])
def test_encodings_and_line_ends(encoding, ending, tmp_path):
    text = BASE + "New Load.café\xa0bus1=b ! 20 °C\n"
    script = read_script(write(tmp_path, {"m.dss": text.replace("\n", ending).encode(encoding)}))
    assert script.commands[-1] == "new load.café bus1=b"
    assert script.origin("load.café") == "m.dss, line 6"


def test_a_script_needs_none_of_its_files_and_its_checksum_covers_them_all(tmp_path):
    files = {"m.dss": BASE + "New Loadshape.s npts=2 mult=(file=s.csv)", "s.csv": "1\n2"}
    script = read_script(write(tmp_path / "a", files))
    assert read_script(write(tmp_path / "b", files)).checksum == script.checksum
    assert read_script(write(tmp_path / "c", files | {"s.csv": "1\n3"})).checksum != script.checksum
    shutil.rmtree(tmp_path / "a")
    copy = pickle.loads(pickle.dumps(script))
    assert copy == script and hash(copy) == hash(script)
    assert ask(stored(copy, tmp_path), "? loadshape.s.mult") == "[ 1 2]"


def test_a_stored_circuit_does_not_inherit_a_frequency(tmp_path):
    dss = stored(script_of("Set DefaultBaseFrequency=50\n" + BASE, "x"), tmp_path)
    assert dss.ActiveCircuit.Solution.Frequency == 50
    script_of(BASE, "x").store(tmp_path)
    dss.Text.Command = f'compile "{tmp_path / "circuit.dss"}"'
    assert dss.ActiveCircuit.Solution.Frequency == 60


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("DOS touch marker", "Doscmd is refused"),
        ("New Generator.g userm=model.so", "usermodel belongs to a model in a library"),
        ("New Generator.g h=1 1 model.so", "usermodel belongs"),
        ("New Storage.s\tDYNADLL = 'model.so'", "dynadll belongs"),
        ("BatchEdit generator..* shaft=model.so", "shaftmodel belongs"),
        ("Rephase startline=line.l1", "Rephase is refused"),
        ("NewActor", "Newactor is refused"),
        ("Reconductor line.l1 line.l2 linecode='k ratings=(file=m.dss)'", "cannot read the ="),
        ("New Loadshape.s npts=1 mult=(file=words.txt)", "words.txt does not hold rows of numbers"),
        ("New Loadshape.s npts=1 mult=(file=word.txt)", "no file 'word.txt' .* did you mean 'words.txt'"),
        ("Redirect words.txt", "words.txt is not an OpenDSS script"),
        ("Redirect M.DSS", r"loop \(m.dss > m.dss\)"),
        ("Redirect", "needs a file"),
        ("Buscoords .", "is a folder, a device or a pipe"),
        ("Nwe Load.z", "'Nwe' is not a command; did you mean 'new'"),
        ("New Laod.z", "no class 'laod'; did you mean 'load'"),
        ("New Load.z vminpuu=1", "no 'vminpuu'; did you mean 'vminpu'"),
        ("Set loadmlt=1", "did you mean 'loadmult'"),
        ("Load.z.kw=1", "'Load.z' is not defined"),
        ("Load.a.kw=@result", "output of another command"),
        ("New Load.z bus1=b" + ".1" * 60, "over 48 nodes"),
        ("New Load.z bus1=b\x1b", "control character"),
        ("New Circuit.d", "second circuit"),
    ],
)
def test_an_error_names_the_file_and_the_line(line, message, tmp_path):
    with pytest.raises(InputError, match=f"^m.dss, line 6: .*{message}") as caught:
        read_script(write(tmp_path, {"m.dss": BASE + line, "words.txt": "private words\nand more"}))
    assert "private" not in str(caught.value)


def test_every_command_and_option_is_run_skipped_or_refused():
    for line in [*COMMANDS, *(f"set {option}=1" for option in OPTIONS)]:
        with suppress(InputError):
            script = script_of(BASE + line, "x")
            ran = len(script.commands) > len(script_of(BASE, "x").commands)
            assert ran or script.notes or line in ("//", "var", "set", "set element=1", "set object=1"), line


@pytest.mark.parametrize("content", ["Dear colleague,\nthe feeder follows.", "time,kw\n0,1\n", b"PK\3\4\0\0\0\0\0\0"])
def test_a_file_that_is_no_script_is_called_so(content, tmp_path):
    with pytest.raises(InputError, match=r"notes.txt is not (an OpenDSS script|a text file)"):
        read_script(write(tmp_path, {"notes.txt": content}))


def test_a_script_without_a_circuit_points_to_the_master(tmp_path):
    with pytest.raises(InputError, match=r"Lines.dss: no OpenDSS circuit.*is it Master.dss"):
        read_script(write(tmp_path, {"Lines.dss": "New Line.l1 a b", "Master.dss": BASE}))


def test_data_files_from_a_spreadsheet_are_not_misread_in_silence(tmp_path):
    master = write(
        tmp_path, {"m.dss": BASE + "New Loadshape.s npts=3 mult=(file=s.csv, col=2)", "s.csv": "1,5\n,\n3,7"}
    )
    assert read_script(master).notes == (
        "As in OpenDSS, an empty row of a data file counts as zero: s.csv; at m.dss, line 6.",
    )
    write(tmp_path, {"s.csv": "1;0,5\n2;0,6\n3;0,7\n"})
    with pytest.raises(InputError, match=r"line 6: s.csv .* commas between columns and decimal points"):
        read_script(master)


def test_generated_text_cannot_name_a_file():
    with pytest.raises(InputError, match="x, line 6: this script has no folder"):
        script_of(BASE + "Redirect other.dss", "x")


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="there are no named pipes here")
def test_a_pipe_is_not_opened(tmp_path):
    os.mkfifo(tmp_path / "pipe.dss")
    with pytest.raises(InputError, match=r"line 6: pipe.dss is a folder, a device or a pipe"):
        read_script(write(tmp_path, {"m.dss": BASE + "Redirect pipe.dss"}))


@pytest.mark.parametrize(
    ("limit", "message"),
    [
        ({"nesting": 3}, "nested over 3 deep"),
        ({"script_bytes": 1000}, "the scripts over the limit"),
        ({"data_bytes": 3}, "the data over the limit"),
        ({"file_references": 20}, "names files over 20 times"),
        ({"commands": 20}, "limit of 20 commands"),
        ({"reading_s": -1}, "reading passed the limit"),
    ],
)
def test_limits_stop_files_that_multiply(limit, message, tmp_path):
    files = {"m.dss": BASE + "Redirect 0", "4.dss": "New Loadshape.s npts=2 mult=(file=s.csv)", "s.csv": "1\n2\n"}
    master = write(tmp_path, files | {f"{level}.dss": f"Redirect {level + 1}\n" * 3 for level in range(4)})
    assert len(read_script(master).commands) > 81
    with pytest.raises(InputError, match=rf"line \d+: .*{message}"):
        read_script(master, ScriptLimits(**limit))


def test_variables_cannot_grow_without_end():
    with pytest.raises(InputError, match=r"line 7: .*without end"):
        script_of(BASE + "var @a=(@a @a)\nLoad.a.kw=@a", "x")
