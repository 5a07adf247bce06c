"""Plots as data URIs. A browser runs no script in an SVG that is an image, and sets its text in any script."""

import base64
import io
import warnings
from collections.abc import Callable
from typing import Any

_WIDTH = 7.0  # inches
# The user's own style must not reach the report. A fixed salt gives the same file for the same run.
_STYLE: list[Any] = ["default", {"svg.fonttype": "none", "svg.hashsalt": "linkcr"}]


def draw(plot: Callable[..., Any], subject: Any, height: float, *, bare: bool = False, **options: Any) -> str:
    """One of `linkcr.plot`, `height` inches high. If `bare`, it has no title or notes."""
    from matplotlib import style
    from matplotlib.backends.backend_svg import FigureCanvasSVG
    from matplotlib.figure import Figure

    drawing = io.BytesIO()
    with style.context(_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        figure = Figure((_WIDTH, height), layout="constrained")
        ax = plot(subject, ax=figure.subplots(), **options)
        for text in (ax.title, *ax.texts) if bare else ():
            text.set_visible(False)
        # `savefig` would draw it twice.
        FigureCanvasSVG(figure).print_svg(drawing, metadata=dict.fromkeys(("Creator", "Date", "Format", "Type")))
    return f"data:image/svg+xml;base64,{base64.b64encode(drawing.getvalue()).decode()}"
