"""Sphinx's settings. The pages are plain Markdown, and what only Sphinx needs is added here."""

import inspect
import pydoc
import re

import fastpc

project = "fastpc"
author = "The fastpc contributors"
release = fastpc.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
html_theme = "furo"
html_title = f"fastpc {release}"
html_show_copyright = False
myst_heading_anchors = 3
default_role = "code"
autodoc_typehints = "none"
napoleon_use_ivar = True
napoleon_attr_annotations = False
smartquotes = False  # Docstrings quote values, and write shapes with three dots.
toc_object_entries_show_parents = "hide"

# The model protocol is for the solvers, and not for their users.
PROTOCOL = {"amount_per_user", "power_axes", "power_shape", "problem", "user_axes", "user_shape"}


def contents(index):
    """Return a hidden table of contents for each of the index's lists of pages."""
    for part in index.split("\n## ")[1:]:
        caption, pages = part.splitlines()[0], re.findall(r"^- \[(.*)\]\((.*)\)", part, re.M)
        entries = [f"{title} <{page}>" for title, page in pages]
        yield from ["```{toctree}", ":hidden:", f":caption: {caption}", *entries, "```"]


def members(kind):
    """Yield the documented methods and properties that fastpc gave a class."""
    for name in dir(kind):
        member = inspect.getattr_static(kind, name)
        function = getattr(member, "fget", None) or getattr(member, "func", member)
        function = getattr(function, "__func__", function)
        ours = inspect.isfunction(function) and function.__module__.startswith("fastpc.")
        if ours and name[0] != "_" and name not in PROTOCOL and inspect.getdoc(function):
            yield name
    yield from getattr(kind, "__members__", ())  # Those of an enum.


def reference(page):
    """Yield each section of the page, and then the docstrings of the names that it has."""
    for section in re.split(r"(?m)^(?=## )", page):
        yield section
        for name in re.findall(r"`([\w.]+)`", section):
            item = pydoc.locate(path := f"fastpc.{name}")
            yield "```{eval-rst}"
            yield f".. auto{'class' if inspect.isclass(item) else 'function'}:: {path}"
            if inspect.isclass(item) and (names := ", ".join(members(item))):
                yield from [f"   :members: {names}", "   :undoc-members:"]
            yield "```"


def extend(app, page, source):
    if page == "index":
        source[0] = "\n".join([source[0], *contents(source[0])])
    elif page == "reference":
        source[0] = "\n".join(reference(source[0]))


def setup(app):
    app.connect("source-read", extend)
