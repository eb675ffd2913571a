"""`python -m jaxprice` does the same as `jaxprice`."""

import sys

from jaxprice.cli import main

if __name__ == "__main__":
    sys.exit(main())
