import sys

from gpaw_mixers.cli import main

sys.exit(main())
