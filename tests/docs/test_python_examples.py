"""The guide to testing an app holds a test that passes."""

import re
from pathlib import Path

PAGE = Path(__file__).parents[2] / "docs/guides/clients.md"


async def test_the_example_that_seeds_a_simulator_passes(tmp_path):
    _, example = re.findall("```python\n(.*?)```", PAGE.read_text(), re.DOTALL)
    names = {}
    exec(example, names)
    [test] = [value for name, value in names.items() if name.startswith("test_")]
    await test(tmp_path)
