"""The manual lists every DYR model with its values. Run this file to fill those in from the code."""

import re
from pathlib import Path

from swingsim._components.library import MODELS

PAGE = Path(__file__).parents[2] / "docs" / "reference" / "models.md"
ROW = re.compile(r"^\| ([A-Z][A-Z0-9]+) \|[^|]*\|", re.MULTILINE)


def filled(page):
    return ROW.sub(lambda row: f"| {row[1]} | `{MODELS[row[1]].values}` |", page)


def test_the_page_has_every_model_with_the_values_of_the_code():
    page = PAGE.read_text("utf-8")
    assert sorted(ROW.findall(page)) == sorted(MODELS)
    assert page == filled(page)


if __name__ == "__main__":
    PAGE.write_text(filled(PAGE.read_text("utf-8")), "utf-8")
