"""Names of release f6bfeba that the product itself has no more use for. Only `_moved` leads here."""
