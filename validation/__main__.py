"""python -m validation FILE.json [--solver S] [--json]"""

import sys

from validation.runner import main

sys.exit(main())
