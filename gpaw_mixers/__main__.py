import os
import sys

if __name__ == '__main__':
    # "python -m" puts the user's folder first, where its files could hide Python's own.
    sys.path.sort(key=lambda folder: folder == os.getcwd())

    from gpaw_mixers.cli import main

    sys.exit(main())
