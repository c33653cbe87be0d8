"""Starting Python and the command, against importing scipy.stats."""

import subprocess
import sys
from pathlib import Path

from tests.benchmarks.measure import best_time, compare

COMMAND = Path(sys.executable).with_name("gridagg")


def seconds(*arguments):
    return best_time(lambda: subprocess.run(arguments, check=True, capture_output=True), 7)


if __name__ == "__main__":
    baseline = seconds(sys.executable, "-c", "import scipy.stats")
    compare("import gridagg, s", seconds(sys.executable, "-c", "import gridagg"), baseline, "0.1")
    compare("gridagg --help, s", seconds(COMMAND, "--help"), baseline, "0.1")
    main = seconds(COMMAND, "aggregate", "examples/windstorm.toml", "--level", "0.9", "--level", "0.99")
    compare("The README's command, s", main, baseline, "2")
