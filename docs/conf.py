"""Sphinx settings. The build uses no network."""

from astro_whittle import __version__

project = "astro_whittle"
author = copyright = "The astro_whittle developers"
release = __version__

extensions = [
    "sphinx.ext.autodoc",
    "matplotlib.sphinxext.plot_directive",
    "numpydoc",
    "sphinx_automodapi.automodapi",
]
exclude_patterns = ["_build"]
default_role = "py:obj"

automodapi_toctreedirnm = "api"
automodapi_inheritance_diagram = False
# astropy documents what the models and the fitter inherit.
automodsumm_inherited_members = False
numpydoc_show_class_members = False
autodoc_typehints = "none"

plot_include_source = True
plot_formats = [("png", 110)]
plot_html_show_formats = False
plot_html_show_source_link = False

html_theme = "pydata_sphinx_theme"
html_title = project
html_show_sourcelink = False
html_sidebars = {"getting_started": [], "guide/*": [], "reference": []}
