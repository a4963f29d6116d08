"""The ``astro-whittle`` command: argument parsing and printing."""
