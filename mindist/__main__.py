"""`python -m mindist`."""

from mindist.cli.main import main

raise SystemExit(main())
