"""`python -m fastpc`, for when the `fastpc` script is not on the path."""

from .cli import main

raise SystemExit(main())
