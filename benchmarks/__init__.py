"""Timings beside a baseline from the same run. Run each as `python -m benchmarks.NAME`."""
