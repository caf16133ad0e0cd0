import sys

from flashprog.cli import main

sys.exit(main())
