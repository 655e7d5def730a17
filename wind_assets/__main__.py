from wind_assets.cli import main

raise SystemExit(main())
