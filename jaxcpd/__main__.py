from jaxcpd.cli import main

raise SystemExit(main())
