"""python -m satcts"""

import sys

from satcts._cli import main

if __name__ == "__main__":
    sys.exit(main())
