"""Reproduce the figures of the SCOPE-FL paper, and judge its claims. See docs/paper.md."""

import sys

from paper.command import main

if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
