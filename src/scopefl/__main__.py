import sys

from scopefl.cli.main import main

if __name__ == "__main__":
    sys.exit(main())
