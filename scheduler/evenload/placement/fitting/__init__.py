"""Fitting whole pods to the nodes' budgets: admission, largest first, then moves and swaps."""
