"""Benchmarks, each beside its peer in the same run. Run one as `python -m benchmarks.NAME`."""
