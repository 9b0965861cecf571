"""Benchmarks. Each is one command, and writes to results/."""
