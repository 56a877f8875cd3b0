"""Presenting results to people: printed reports, tables, plots and the audit's HTML page.

The package `workflows` does each command's work, and calls this package to show the results and to write
them into the command's output folder. Start at `result.py`, whose `Result` is what a workflow returns, and at
`run_report.py`, which writes and describes the result of `bcibench run`. `tables.py` and `figures.py` are the
shared tools for tables and plots. Each of the other files serves one command or one kind of plot.
"""
