"""Simulated rooms and the tags that walk them, for the demo, the tests and the benchmarks."""
