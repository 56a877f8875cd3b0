"""Presenting results to people: printed reports, tables, plots and the audit's HTML page.

The workflows compute the figures, and call this package to show them and to write them into a command's
output folder. Start at `result.py`, whose `Result` is what every command returns, and at `run_report.py`,
which writes and describes the result of `bcibench run`. `tables.py` and `figures.py` are the shared tools
for tables and plots. Each of the other files serves one command or one kind of plot.
"""
