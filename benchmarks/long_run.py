"""The real service through a simulated year, and on a plant of ten times the usual size. It takes half an hour.

``long_run.py year [DAYS]`` and ``long_run.py size`` run one part. The status is 1 if the year has shown a flaw.
"""

import argparse
import sys
import tempfile
from pathlib import Path

import long_run_size
import long_run_year
from long_run_service import print_row


def in_scratch(run, *arguments):
    with tempfile.TemporaryDirectory() as scratch:
        return run(Path(scratch), *arguments)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", nargs="?", choices=["year", "size"])
    parser.add_argument("days", nargs="?", type=int, default=365, choices=range(1, 366), metavar="DAYS")
    asked, flaws = parser.parse_args(), []
    if asked.part != "size":
        flaws = in_scratch(long_run_year.run, asked.days)
        print(*flaws or ["No flaw was found"], sep="\n")
    if asked.part != "year":
        columns = [in_scratch(long_run_size.run, *size) for size in long_run_size.SIZES]
        print_row("", *(f"{signals} signals, {processes} processes" for signals, processes in long_run_size.SIZES))
        for name in columns[0]:
            print_row(name, *(column[name] for column in columns))
    sys.exit(bool(flaws))
