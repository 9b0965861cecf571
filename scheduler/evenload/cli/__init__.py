"""The `evenload` command."""
