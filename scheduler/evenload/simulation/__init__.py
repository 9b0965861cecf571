"""Simulations: the paper's experiments, and the product's own state machine on a modelled network."""
