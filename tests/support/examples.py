"""Running the examples of a page of the docs, in order, in the working folder.

- In a `console` block, each line that begins with `$ ` is run, and the lines below it are its output.
- A `python` block is run, and a `text` block right after it is what it prints.
- A block whose first line is a comment that names a file, as in `# my_conf/tiny.py`, is saved there.
- A `sh` block needs real data or hardware, and is not run.

A page may leave out lines of the output, and mark the place with `...`. Each line that it does show
must be printed, with the same words, the same whole numbers, and nearly the same decimals.
"""

import io
import re
import runpy
import shlex
import sys
from contextlib import redirect_stderr, redirect_stdout
from pathlib import Path
from unittest import mock

from bcibench.commands.main import execute

ROOT = Path(__file__).parents[2]
BLOCK = re.compile(r"^```(\w+)\n(.*?)^```\n(?:\n```text\n(.*?)^```\n)?", re.MULTILINE | re.DOTALL)
COMMAND = re.compile(r"^\$ ((?:.*\\\n)*.*)\n((?:(?!\$ ).*\n)*)", re.MULTILINE)
NUMBER = re.compile(r"([+-]?\d+(?:\.\d+)?(?:e[+-]\d+)?)")
VARIES = re.compile(
    r"""
      \b[0-9a-f]{32}\b | -[0-9a-f]{8}\b         # the id of a run, or of a search
    | \b(in|about)\ [\d.]+\ s\b                 # how long a command took
    | [\d.]+\ ms\b                              # a latency
    | (?<=fp\d\d)\ +\d+(\ +[\d.]+){4}(?=\ )     # the batch, latencies and throughput in a row of `bench`
    | \d+\.\d+\.[\d.]+(:\d+)?                   # a version, or an address with its port
    | outputs/\S+                               # an output folder that is named after the time
    | -{2,}                                     # the rule under a table's heading
    """,
    re.VERBOSE,
)


def run_command(line):
    program, *words = shlex.split(line.replace("\\\n", " "), comments=True)
    with redirect_stdout(io.StringIO()) as output, redirect_stderr(output):
        if program == "bcibench":
            assert execute(words) == 0, output.getvalue()
        else:
            with mock.patch.object(sys, "argv", words):
                runpy.run_path(str(ROOT / words[0]), run_name="__main__")
    return output.getvalue().replace(f"{Path.cwd()}/", "")


def run_python(code, namespace):
    with redirect_stdout(io.StringIO()) as output:
        exec(code, namespace)
    return output.getvalue().replace(f"{Path.cwd()}/", "")


def run_page(page):
    """Yield each example's code, the output that the page shows, and the output that it gave."""
    namespace = {"__name__": "__main__"}
    for kind, body, printed in BLOCK.findall(page.read_text()):
        if named := re.match(r"# ([\w/]+\.(?:py|yaml))\n", body):
            Path(named[1]).parent.mkdir(parents=True, exist_ok=True)
            Path(named[1]).write_text(body.partition("\n")[2])
        elif kind == "python":
            yield body, printed, run_python(body, namespace)
        elif kind == "console":
            for line, shown in COMMAND.findall(body):
                yield line, shown, run_command(line)


def lines_not_printed(shown, printed):
    """The lines of output that a page shows, but that its example did not print."""
    return [
        line
        for line in shown.splitlines()
        if line.strip() not in ("", "...")
        and not any(lines_agree(line, printed_line) for printed_line in printed.splitlines())
    ]


def lines_agree(shown, printed):
    shown_words, shown_numbers = split_numbers(shown)
    printed_words, printed_numbers = split_numbers(printed)
    return shown_words == printed_words and all(map(numbers_agree, shown_numbers, printed_numbers))


def split_numbers(line):
    """The text between a line's numbers, without spaces, and the numbers."""
    pieces = NUMBER.split(VARIES.sub("#", line))
    return ["".join(words.split()) for words in pieces[::2]], pieces[1::2]


def numbers_agree(shown, printed):
    """Counts must be equal. Scores may differ by what another CPU's rounding does to a trained network."""
    if "." not in shown:
        return shown == printed
    # 0.05 for a probability, ROC-AUC or kappa. 3 points for a percentage, which allows one trial in a
    # fold of 40; less for a small figure, such as a standard deviation or a time.
    size = abs(float(shown))
    tolerance = 0.05 if size <= 1 else min(3, size / 4)
    return abs(float(printed) - float(shown)) <= tolerance
