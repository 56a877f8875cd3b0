"""The command line, `bcibench COMMAND key=value ...`.

Start at `main.py`, the entry point, and `table.py`, which lists the commands and says what a command's
module must define. Each command has a module of its own name, which only interprets the arguments and
calls the function that does the work, usually in `bcibench.workflows`. `arguments.py` and `options.py` do the
parsing that they share. The package `bcibench.api` offers the same commands as Python functions.
"""
