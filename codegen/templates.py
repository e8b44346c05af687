"""The hand-written C and the Jinja templates, under a problem's name."""

from functools import cache
from importlib.resources import files

import jinja2

from metampc.cnames import comment, rename
from metampc.files.folders import Files


@cache
def _environment(name: str) -> jinja2.Environment:
    def load(template: str) -> str:
        # Renaming comes before rendering, so that it never touches the user's text.
        text = files("metampc.c_templates").joinpath(template).read_text("utf-8")
        return rename(text, name, template=True)

    environment = jinja2.Environment(
        loader=jinja2.FunctionLoader(load),
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )
    environment.filters["comment"] = comment
    return environment


def render(template: str, name: str, **context: object) -> bytes:
    """Fills in a template under c_templates/. It sees `name`, and the filter `comment`."""
    return _environment(name).get_template(template).render(name=name, **context).encode()


def runtime_source(path: str, name: str) -> bytes:
    """A file under runtime/c/."""
    return rename(files("metampc.runtime").joinpath("c", path).read_text("utf-8"), name).encode()


def runtime_files(name: str, *folders: str) -> Files:
    """Folders under runtime/c/. Headers that begin with the prefix are public; the rest is not."""
    sources = {}
    for folder in folders:
        for entry in files("metampc.runtime").joinpath("c", folder).iterdir():
            if entry.name.endswith((".c", ".h")):
                place = "include" if entry.name.startswith("mpc") else "src"
                text = runtime_source(f"{folder}/{entry.name}", name)
                sources[f"{place}/{rename(entry.name, name)}"] = text
    return sources
