"""Fills the HTML templates of the report and the dashboard. Every value in them is escaped."""

import functools

import jinja2

from manypeaks.cli.output.summary import counted
from manypeaks.cli.output.terminal import plain
from manypeaks.cli.report.colours import colour


def fill(template: str, **variables: object) -> str:
    """Render a template, which is named by its path within `manypeaks.cli`."""
    return _environment().get_template(template).render(variables)


@functools.cache
def _environment() -> jinja2.Environment:
    settings = jinja2.Environment(
        loader=jinja2.PackageLoader("manypeaks.cli", "."),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    settings.filters |= {"plain": lambda text: plain(text, "utf-8"), "counted": counted}
    settings.globals["colour"] = colour
    return settings
