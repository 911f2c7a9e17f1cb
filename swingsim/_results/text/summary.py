"""A summary, with the ways to print and export it."""

import json
import os
from dataclasses import dataclass
from pathlib import Path

from swingsim._results.text.content import Content


@dataclass(frozen=True, kw_only=True, repr=False)
class Summary(Content):
    """A result in words and tables. It prints as ``swingsim show`` does, and shows as HTML in a notebook.

    Attributes:
        study: The kind of study.
        title: The study and its network.
        finding: The answer, in a sentence or two.
        facts: Single figures by name.
        tables: Tables by name. Cells hold numbers as numbers, and column names are stable keys such as ``share_low``.
        notes: Sentences that help to read the rest.
        warnings: What was assumed, or is uncertain.
    """

    def to_json(self) -> str:
        """All of the summary, at full precision, as ``--json`` prints it."""
        from swingsim._results.text.export import summary_data

        return json.dumps(summary_data(self), indent=2, allow_nan=False)

    def to_csv(self, folder: str | os.PathLike[str], *, force: bool = False) -> list[Path]:
        """Write each table, and the facts, to ``STUDY-NAME.csv`` in `folder`, and return the paths."""
        from swingsim._results.text.export import write_csv

        return write_csv(self, folder, force)

    def __repr__(self) -> str:
        from swingsim._results.text.terminal import summary_text

        return summary_text(self)

    def _repr_html_(self) -> str:
        from swingsim._results.text.html import template

        return template("summary.html").render(summary=self)
