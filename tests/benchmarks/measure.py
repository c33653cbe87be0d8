"""Timing, memory, and running peers in environments of their own."""

import os
import subprocess
import sys
import time
import tracemalloc


def best_time(function, repeats=5):
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        function()
        times.append(time.perf_counter() - start)
    return min(times)


def extra_memory(function):
    """The peak of Python's and numpy's allocations during `function`, in bytes."""
    tracemalloc.start()
    function()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def in_process(setup, statement, python=sys.executable, repeats=3):
    """The best time of `statement` in a fresh interpreter, and that interpreter's peak memory in bytes."""
    program = (
        f"import re, timeit\n{setup}\n"
        f"print(min(timeit.repeat({statement!r}, number=1, repeat={repeats}, globals=globals())), "
        "int(re.search(r'VmHWM:\\s*(\\d+)', open('/proc/self/status').read())[1]) * 1024)"
    )
    done = subprocess.run([python, "-c", program], capture_output=True, text=True, check=False)
    if done.returncode:
        raise RuntimeError(done.stderr[-2000:])
    return tuple(map(float, done.stdout.split()[-2:]))


def peer_time(setup, statement, variable="PEER_PYTHON", repeats=3):
    if variable not in os.environ:
        sys.exit(f"Set {variable} to the Python of an environment that has the peers; see docs/benchmarks.md.")
    return in_process(setup, statement, os.environ[variable], repeats)[0]


def compare(name, ours, baseline, target):
    print(f"{name}: {ours:.4g} against {baseline:.4g}; ratio {ours / baseline:.3g} (target {target})", flush=True)
