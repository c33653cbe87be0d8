"""Each module prints its figures beside their baselines: ``python -m tests.benchmarks.exact``."""
