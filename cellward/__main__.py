from cellward.cli import main

raise SystemExit(main())
