"""One function for each experiment of `evenload simulate`. Its keywords are the command's flags."""
