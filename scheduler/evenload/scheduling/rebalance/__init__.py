"""Keeping nodes level after their pods are placed, and keeping nodes empty that are not needed."""
