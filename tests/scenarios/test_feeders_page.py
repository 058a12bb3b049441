import re
import tomllib
from pathlib import Path

from gridlag.scenarios.schema import GridSettings, Scenario

PAGE = (Path(__file__).parents[2] / "docs" / "feeders.md").read_text(encoding="utf-8")


def test_the_manual_has_every_key_of_the_grid_and_only_valid_examples():
    assert [key for key in GridSettings.model_fields if not re.search(rf"`(grid\.)?{key}`", PAGE)] == []
    examples = [Scenario.model_validate(tomllib.loads(text)) for text in re.findall(r"(?s)```toml\n(.*?)```", PAGE)]
    assert [example.storage.count for example in examples] == [None, None, 500, None]
