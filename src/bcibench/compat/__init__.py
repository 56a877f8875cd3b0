"""What keeps programs and stored files of earlier releases working.

`moved_modules.py` and `moved_names.py` say where each released name is now, and `import_hook.py` makes
`import` follow them. `commands.py` holds released functions that bcibench itself no longer calls. When you
move or rename something that a release had, add a row to one of the tables; `tests/promises` fails
until you do.
"""
