"""`python -m grsm_dist` is the `grsm` command."""

from grsm_dist.cli.app import main

main()
