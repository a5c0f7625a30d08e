"""The code in the manual runs, and its links lead somewhere. A block marked `py` needs a cluster, and is not run."""

import re
import tomllib
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]


@pytest.mark.parametrize("page", [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))], ids=lambda page: page.name)
def test_page(page, in_tmp):
    text, names = page.read_text(encoding="utf-8"), {}
    for language, code in re.findall(r"```(python|toml)\n(.*?)```", text, re.DOTALL):
        exec(compile(code, page, "exec"), names) if language == "python" else tomllib.loads(code)
    for target in re.findall(r"\]\(([^)#]+)", text):
        assert (page.parent / target).exists(), target
