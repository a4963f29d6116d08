"""``python -m astro_whittle`` is the ``astro-whittle`` command."""

import sys

from .cli.main import main

if __name__ == "__main__":
    sys.exit(main())
