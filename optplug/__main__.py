"""``python -m optplug``."""

import sys

from optplug.cli import main

if __name__ == "__main__":
    sys.exit(main())
