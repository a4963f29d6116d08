"""A QPO through time."""
