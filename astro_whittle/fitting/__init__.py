"""Fits of a model to one spectrum or to many."""

# astropy loads `.fitter` through its entry point while it imports this module. Importing
# astropy here first means that it never finds `.fitter` half made.
import astropy.modeling.fitting  # noqa: F401
