"""The entry point of ``python -m scopefl.flower``."""

from scopefl.flower.command import main

raise SystemExit(main())
