"""`python -m surgeline` is the `surgeline` command."""

import sys

from surgeline.cli import main

sys.exit(main())
