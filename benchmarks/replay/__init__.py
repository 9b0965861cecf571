"""Evenness at 200 nodes, on a virtual clock: evenload's own code beside models of other schedulers."""
