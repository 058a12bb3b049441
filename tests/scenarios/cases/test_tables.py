import numpy as np
import pandas as pd

from gridlag.scenarios.cases.tables import read_table, write_table


def test_a_table_comes_back_as_it_was(tmp_path):
    table = pd.DataFrame(
        {
            "name": ["NA", "007", "=1+1"],
            "time": pd.date_range("2016-06-01", periods=3, freq="h", tz="UTC"),
            "value": [0.1 + 0.2, np.nan, np.inf],
            "count": [1, 2, 3],
            "ok": [True, False, True],
        }
    )
    path = tmp_path / "table.csv"
    pd.testing.assert_frame_equal(read_table(path, write_table(table, path)), table, check_exact=True)
    assert "'=1+1" in path.read_text()
