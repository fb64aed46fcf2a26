"""`python -m quantfield`."""

import sys

from quantfield.cli import main

if __name__ == "__main__":
    sys.exit(main())
