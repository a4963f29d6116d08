"""Power-spectrum models for `astropy.modeling`."""
