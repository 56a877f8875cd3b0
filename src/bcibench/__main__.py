"""Makes `python -m bcibench ...` do the same as the command `bcibench ...`."""

from bcibench.commands.main import main

main()
