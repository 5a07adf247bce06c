"""Results as a notebook shows them. All text is escaped, since names come from users' data."""

from collections.abc import Iterable, Mapping, Sequence
from html import escape
from itertools import islice
from typing import Any

import pandas as pd

MOST_ROWS = 16


def card(
    title: str, lines: Iterable[str], warnings: Sequence[str] = (), table: pd.DataFrame | None = None, n_rows: int = 0
) -> str:
    """A summary with any warnings set apart, and the first of `n_rows` rows."""
    text = "\n".join(lines)
    parts = [f'<div style="white-space:pre-wrap">{escape(text)}</div>']
    if table is not None:
        # Built cell by cell, so that pandas's display options cannot cut or round anything.
        head = "".join(f"<th>{escape(str(name))}</th>" for name in table.columns)
        rows = ("".join(f"<td>{escape(str(cell))}</td>" for cell in row) for row in table.to_numpy())
        parts.append(f"<table><tr>{head}</tr>{''.join(f'<tr>{row}</tr>' for row in rows)}</table>")
        if n_rows > len(table):
            parts.append(f"<div>{len(table):,} of {n_rows:,} rows.</div>")
    style = "border-left:3px solid #d55e00;padding-left:.6em;margin-top:.5em"
    parts += (f'<div style="{style}"><b>Warning:</b> {escape(message)}</div>' for message in warnings)
    # The classes keep MathJax from reading a pair of dollar signs as a formula.
    return f'<div class="tex2jax_ignore mathjax_ignore"><b>{escape(title)}</b>{"".join(parts)}</div>'


def size_card(title: str, lines: Iterable[str], warnings: Sequence[str], by_stratum: Mapping[Any, Any] | None) -> str:
    """The card of a posterior or an estimate of N, with a row for each stratum."""
    rows = [
        (
            name,
            f"{part.median() if hasattr(part, 'median') else part.value:,.0f}",
            "{:,.0f} to {:,.0f}".format(*part.interval())
            if getattr(part, "has_upper_bound", True)
            else "no upper bound",
        )
        for name, part in islice((by_stratum or {}).items(), MOST_ROWS)
    ]
    table = pd.DataFrame(rows, columns=["stratum", "unweighted size", "95% interval"], dtype=object)
    return card(title, lines, warnings, table if rows else None, len(by_stratum or ()))
