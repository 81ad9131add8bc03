"""`python -m ppframe` is the command line."""

from ppframe.cli.main import main

raise SystemExit(main())
