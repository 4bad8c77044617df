"""The text files that ship with the library."""

from importlib import resources
from typing import Any


def shipped(package: str, name: str) -> str:
    """A text file of this library, such as shipped("fmus", "c/fmi2.c")."""
    return resources.files(f"safecascade.{package}").joinpath(name).read_text(encoding="utf-8")


def render(package: str, name: str, /, **values: Any) -> str:
    """Fill one of the library's templates; HTML and XML escape every value."""
    import jinja2

    environment = jinja2.Environment(
        autoescape=name.endswith((".html.j2", ".xml.j2")),
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
        undefined=jinja2.StrictUndefined,
    )
    return environment.from_string(shipped(package, f"templates/{name}")).render(values)
