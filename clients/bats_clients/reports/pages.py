"""Renders a page. Every value is escaped, and the page may run and load nothing."""

from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup

from bats_clients.reports.terminal import printable

HIDDEN = "(from an encrypted data set)"


def render_page(template: str, **values: object) -> str:
    environment = Environment(
        loader=PackageLoader("bats_clients.reports"),
        autoescape=True,
        undefined=StrictUndefined,
        finalize=lambda value: value if isinstance(value, Markup) else printable(value),
        trim_blocks=True,
        lstrip_blocks=True,
    )
    return environment.get_template(template).render(values)
