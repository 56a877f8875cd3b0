"""What `bcibench compare` writes for a paper, from a `Benchmark` (see `metrics/benchmark.py`).

Start with `files.py`, which writes it all. `table.py` lays out the table of methods by datasets, and
`table_formats.py` writes that as LaTeX and Markdown. `verdicts.py` puts the tests into words, and
`score_figures.py` and `difference_figures.py` draw. `methods.py` writes the methods paragraph, from the
phrases of `method_phrases.py` and the works in `references.py`. `page.html` is the template of report.html.
"""
