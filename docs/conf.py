"""Builds the manual from this folder, the README and the notebooks: ``sphinx-build -W docs build/html``."""

import inspect
import re
import shutil
from importlib.metadata import version as version_of
from pathlib import Path

from docutils import nodes
from sphinx import addnodes

import pandapower_metaopt

HERE = Path(__file__).parent
PANDAPOWER = "https://pandapower.readthedocs.io/en/latest/"
# Fixed links in place of intersphinx, so that the manual builds the same without a network.
PANDAPOWER_PAGES = {
    **{
        f"net.{table}": f"elements/{table}.html" for table in ("bus", "line", "switch", "load", "sgen", "gen")
    },
    **{f"net.{table}": f"elements/{table}.html" for table in ("ext_grid", "trafo", "trafo3w", "shunt")},
    **dict.fromkeys(("pandapower.runpp", "runpp"), "powerflow/ac.html"),
    "pandapower.networks": "networks.html",
    "pandapower.to_json": "file_io.html",
    "runopp": "opf.html",
    "ConstControl": "control.html",
}

project = "pandapower-metaopt"
release = version_of(project)
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "sphinx.ext.viewcode"]
html_theme, html_title, html_show_copyright = "sphinx_rtd_theme", project, False
html_static_path, html_css_files = ["static"], ["tables.css"]
myst_heading_anchors = 3
myst_enable_extensions = ["dollarmath"]
nb_execution_mode = "off"  # they are committed executed, and the tests run them
autodoc_typehints, autodoc_member_order = "none", "bysource"
autodoc_default_options = {"members": True}
napoleon_use_ivar, napoleon_use_rtype = True, False


def copy_notebooks(app):
    """Sphinx reads only what is in this folder."""
    shutil.rmtree(copies := HERE / "tutorials", ignore_errors=True)
    copies.mkdir()
    for path in (HERE.parent / "tutorials").glob("*.ipynb"):
        (copies / path.name).write_text(path.read_text("utf-8").replace("](../docs/", "](../"), "utf-8")


def read_source(app, name, source):
    text = source[0].replace("<!-- the README -->", (HERE.parent / "README.md").read_text("utf-8"))
    text = text.replace("](docs/", "](").replace("](../tutorials/", "](tutorials/")
    source[0] = re.sub(r"<!-- the names of (\S+) -->", lambda found: reference_of(found[1]), text)


def reference_of(module_name):
    """One entry for each public name, so that none can be forgotten."""
    module = pandapower_metaopt
    for part in module_name.split(".")[1:]:
        module = getattr(module, part)
    lines = [f".. module:: {module_name}"]
    for name in sorted(module.__all__, key=lambda name: (name[0].isupper(), name)):
        value = getattr(module, name)
        if inspect.isclass(value):
            has_bases = name in ("Result", "OutageCheck", "Reliability")
            is_made = has_bases or name in ("Comparison", "HostingCapacity", "Simulation", "State")
            lines.append(f".. autoclass:: {name}{'()' * is_made}" + "\n   :inherited-members:" * has_bases)
        elif inspect.isfunction(value):
            lines.append(f".. autofunction:: {name}")
        elif not inspect.ismodule(value):
            lines.append(f".. data:: {name}\n\n   Marks a plugin's hook; see :doc:`plugins`.")
    return "```{eval-rst}\n" + "\n\n".join(lines) + "\n```"


def link_to_pandapower(app, tree):
    for literal in list(tree.findall(nodes.literal)):
        page = PANDAPOWER_PAGES.get(literal.astext())
        if page and not isinstance(literal.parent, nodes.reference | nodes.title | addnodes.pending_xref):
            literal.replace_self(nodes.reference("", "", literal.deepcopy(), refuri=PANDAPOWER + page))


def setup(app):
    app.connect("builder-inited", copy_notebooks)
    app.connect("source-read", read_source)
    app.connect("doctree-read", link_to_pandapower)
