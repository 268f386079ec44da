from uwbtrack.cli.main import main

raise SystemExit(main())
