"""``python -m gridagg``."""

import sys

from gridagg.cli.main import main

if __name__ == "__main__":
    sys.exit(main())
