import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gridlag.grids.formats.pandapower.matlab import read_variables


def test_tables_comments_continuations_and_names():
    variables = read_variables(
        "function mpc = mine\n%{\nmpc.a = 1;\n%}\nmpc.version = '2'; % it's a comment\n"
        "mpc.t = [ % header\n 1, 2 3; % 4\n 4 -5e-1 ...\n Inf\n];\nmpc.names = {'a;%b'; 'O''Neil'};\nend"
    )
    assert variables["mpc.t"].tolist() == [[1, 2, 3], [4, -0.5, np.inf]]
    assert (variables["mpc.version"], variables["mpc.names"]) == ("2", ["a;%b", "O'Neil"])
    assert "mpc.a" not in variables


def test_conversions_apply_in_order():
    variables = read_variables(
        "m.bus = [1 1 100 0; 2 1 200 0];\n[PQ, PV, REF, NONE, BUS_I, BUS_TYPE, PD, QD] = idx_bus;\n"
        "m.bus(:, [PD, QD]) = m.bus(:, [PD QD]) / 1e3; pf = 0.8;\n"
        "m.bus(:, QD) = m.bus(:, PD) * sin(acos(pf));\nm.bus(:, PD) = m.bus(:, PD) * pf; z = -2^2;"
    )
    np.testing.assert_allclose(variables["m.bus"][:, 2:], [[0.08, 0.06], [0.16, 0.12]])
    assert variables["z"] == -4


@pytest.mark.parametrize(
    "statement",
    [
        "system('touch ran')",
        "t = scale_load(2, t)",
        "if 1, t = 2",
        "for k = 1:2",
        "t(3, 1) = 1",
        "t(0, 1) = 1",
        "t = t * t",
        "t = t'",
        "t(1, :) = []",
        "t = 2^3^2",
        "t = 1 / 0",
        "t = [1 2; 3]",
    ],
)
def test_any_other_statement_is_refused_by_line_and_name(statement):
    with pytest.raises(ValueError, match="line 2: the statement `") as refusal:
        read_variables(f"t = [1 2; 3 4];\n{statement};\n")
    assert statement[:4] in str(refusal.value)


def test_a_file_cut_short_is_refused():
    with pytest.raises(ValueError, match="line 1: a bracket is never closed"):
        read_variables("t = [1 2;\n3 4")


@given(st.lists(st.tuples(*[st.floats(allow_nan=False)] * 3), min_size=1), st.sampled_from([" ", "\t", ", "]))
def test_any_table_reads_back_exactly(rows, gap):
    text = "t = [\n" + ";\n".join(gap.join(map(repr, row)) for row in rows) + "\n];"
    assert read_variables(text)["t"].tolist() == [list(row) for row in rows]
