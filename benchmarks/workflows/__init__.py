"""Traces of workflow runs, replayed on a virtual clock. docs/measurements/workflows.md has the method."""
