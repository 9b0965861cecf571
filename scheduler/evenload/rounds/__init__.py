"""Empty. It lets the modules that used to be here be found by their old names: see `evenload._moved`."""
