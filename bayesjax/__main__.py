"""`python -m bayesjax`."""

import sys

from bayesjax.cli import main

if __name__ == "__main__":
    sys.exit(main())
