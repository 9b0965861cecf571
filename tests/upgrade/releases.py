"""The releases that this checkout must upgrade from. They are taken from the repository's history."""

import subprocess

from tests.cluster.clusters import ROOT

RELEASES = FIRST, LAST = "f6bfeba", "028ceb6"


def unpack(release, folder):
    archive = subprocess.run(["git", "-C", ROOT, "archive", release], stdout=subprocess.PIPE, check=True).stdout
    subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
    return folder
