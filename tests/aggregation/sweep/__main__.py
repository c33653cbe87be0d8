"""Run seeds of the sweep, print what is wrong or slow, and sum up each method."""

import argparse
import multiprocessing
import os
import sys
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from itertools import repeat

from tests.aggregation.sweep import checks

SLOW_SECONDS = 10
COLUMNS = {
    "models": ["models"],
    "figures checked": ["figures"],
    "misses": [checks.MISS],
    "too wide without warning": [checks.TOO_WIDE],
    "warned": [checks.WARNED],
    "refused": [checks.REFUSED],
}


def _options():
    parser = argparse.ArgumentParser(prog="python -m tests.aggregation.sweep", description=__doc__)
    parser.add_argument("start", nargs="?", type=int, default=0, help="the first seed")
    parser.add_argument("stop", nargs="?", type=int, default=2000, help="the seed after the last")
    parser.add_argument("--method", choices=list(checks.RTOLS), help="by default, each in turn")
    parser.add_argument("--processes", type=int, default=2)
    parser.add_argument("--warnings", action="store_true", help="also list the calls that warned")
    options = parser.parse_args()
    if not 0 <= options.start < options.stop:
        parser.error("the seeds must have 0 <= start < stop")
    return options


def main():
    options = _options()
    totals = {method: Counter() for method in ([options.method] if options.method else checks.RTOLS)}
    shown = [*checks.FAILURES, *[checks.WARNED] * options.warnings]
    # Fresh processes read this as they start; their BLAS threads would only compete.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    with ProcessPoolExecutor(options.processes, multiprocessing.get_context("spawn")) as pool:
        for method, total in totals.items():
            for report in pool.map(checks.check, range(options.start, options.stop), repeat(method)):
                total.update(report.counts())
                slow = [f"{report}: slow: {report.seconds:.1f} s"] * (report.seconds > SLOW_SECONDS)
                for line in report.lines(shown) + slow:
                    print(line, flush=True)
    print("\nmethod ", *COLUMNS, sep="  ")
    for method, total in totals.items():
        cells = (f"{sum(total[key] for key in keys):>{len(title)}}" for title, keys in COLUMNS.items())
        print(f"{method:7}", *cells, sep="  ")
    return int(any(total[verdict] for total in totals.values() for verdict in checks.FAILURES))


if __name__ == "__main__":
    sys.exit(main())
