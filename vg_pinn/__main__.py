import sys

from vg_pinn.cli import main

sys.exit(main())
