"""An operator that skips the last check before binding. A chaos run that finds no breach in it is blind."""

import sys
from unittest import mock

from evenload.scheduling.delivery.last_check import LastCheck
from evenload_operator.main import main

if __name__ == "__main__":
    with mock.patch.object(LastCheck, "_still_fits", return_value=True):  # raises if there is no such method
        sys.exit(main())
