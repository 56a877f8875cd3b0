"""What keeps programs and stored files of earlier releases working.

`moved_modules.py` and `moved_names.py` are two tables that say where each name of an earlier release is now,
and `import_hook.py` makes `import` follow them. `commands.py` holds released functions that bcibench itself
no longer calls. When you move or rename something that a release had, add a row to one of the tables;
`tests/promises` fails until you do.
"""
