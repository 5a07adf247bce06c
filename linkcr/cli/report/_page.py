"""The report as one HTML file, which loads nothing from elsewhere."""

import re
from functools import cache
from importlib.resources import files
from typing import Any

from linkcr._utils.extras import require


def render(**content: Any) -> str:
    """Fill in the template. Every value is escaped."""
    return str(_template().render(content))


@cache
def _template() -> Any:
    jinja2 = require("jinja2", extra="plot", purpose="The report")
    environment = jinja2.Environment(
        loader=jinja2.FunctionLoader(lambda name: files(__package__).joinpath(name).read_text(encoding="utf-8")),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["count"] = "{:,}".format
    environment.filters["flags"] = _mark_flags
    return environment.get_template("report.html")


def _mark_flags(text: str) -> Any:
    """Escape the text, and keep each --flag from being broken at a hyphen."""
    from markupsafe import Markup

    parts = re.split(r"(?<!\S)(--[a-z][a-z-]*)", text)
    return Markup().join(Markup("<code>{}</code>").format(part) if k % 2 else part for k, part in enumerate(parts))
