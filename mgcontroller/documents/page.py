"""A report as one HTML file that needs no network."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

CHART_SCRIPT = Path(__file__).with_name("vendor") / "plotly-basic.min.js"


@dataclass(frozen=True)
class Table:
    """The first column holds labels, and the others formatted numbers. A `folded` table opens on request."""

    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    note: str = ""
    folded: bool = False


@dataclass(frozen=True)
class Page:
    """All text is plain. `facts` are the headline figures by label, and each chart has a `title` and a `figure`.

    `headline` is the finding in one sentence, `opening_tables` come before the charts, and `sections`
    are closing lists by title.
    """

    title: str
    lines: Sequence[str]
    facts: dict[str, str] = field(default_factory=dict)
    warnings: Sequence[str] = ()
    charts: Sequence[dict[str, Any]] = ()
    tables: Sequence[Table] = ()
    headline: str = ""
    opening_tables: Sequence[Table] = ()
    sections: dict[str, Sequence[str]] = field(default_factory=dict)

    def to_html(self) -> str:
        from jinja2 import Environment, PackageLoader, StrictUndefined

        environment = Environment(
            loader=PackageLoader(__package__, "."), autoescape=True, undefined=StrictUndefined, trim_blocks=True
        )
        environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
        script = CHART_SCRIPT.read_text("utf-8") if self.charts else ""
        return environment.get_template("page.html").render(page=self, plotly_script=script)
