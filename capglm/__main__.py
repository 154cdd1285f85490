"""Run the command as ``python -m capglm``."""

import sys

from capglm.cli import main

if __name__ == "__main__":
    sys.exit(main())
