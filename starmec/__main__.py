"""`python -m starmec`."""

from starmec.cli import main

main()
