"""The evenload-operator program. It exits 0 when told to stop, 2 for bad flags or credentials, 1 on a failure."""

import gc
import logging
import sys
from collections.abc import Sequence
from typing import Literal

import uvloop

from evenload import logs
from evenload.open_files import allow_open_files
from evenload.placement.slips import ceiling_slip
from evenload.wire.tls import TlsFiles
from evenload_operator.client.api import RestoredError
from evenload_operator.client.credentials import Credentials, CredentialsError
from evenload_operator.collector import FreezeSurvivors
from evenload_operator.options import Options, parse_options
from evenload_operator.service import Service
from evenload_operator.serving.endpoints import ListenError

log = logging.getLogger(__name__)

OPEN_FILES = 65_536  # one for each agent, with room for any cluster
# At the default of 700 young objects, collecting costs more than decoding a large list. The older generations must
# then come round sooner than every tenth time, or the cycles that each pod's tasks leave behind pile up for hours.
# A full collection walks about twelve times the first figure, and blocks the loop meanwhile.
GC_THRESHOLDS = (5_000, 2, 2)


async def _run(options: Options, credentials: Credentials, tls: TlsFiles | None) -> None:
    while await _serve(Service(options, credentials, tls)) == "restored":
        gc.unfreeze()  # the old inventory


async def _serve(service: Service) -> Literal["stopped", "restored"]:
    """A restore brings back deleted pods and unbinds bound ones. No part is built for that, so all are made anew."""
    outcome: Literal["stopped", "restored"] = "stopped"
    try:
        await service.run()
    except* RestoredError as errors:
        log.warning("the cluster was restored from a backup, so starting afresh: %s", errors.exceptions[0])
        outcome = "restored"
    return outcome


def main(arguments: Sequence[str] | None = None) -> int:
    options = parse_options(arguments)
    logs.configure(options.log_level, options.log_format)
    try:
        credentials = Credentials(options.kubeconfig, options.context)
        tls = TlsFiles(options.tls_dir) if options.tls_dir else None
    except (CredentialsError, OSError, ValueError) as error:
        return _refuse(error)
    log.info("using the API server at %s", credentials.route)
    if slip := ceiling_slip(options.settings.max_utilization):
        log.warning("%s", slip)
    allow_open_files(OPEN_FILES)
    gc.freeze()
    gc.set_threshold(*GC_THRESHOLDS)
    gc.callbacks.append(FreezeSurvivors())
    try:
        uvloop.run(_run(options, credentials, tls))
    except ListenError as error:
        return _refuse(error)
    except Exception:
        log.exception("stopping after an unexpected error")
        return 1
    return 0


def _refuse(error: Exception) -> int:
    print(f"evenload-operator: error: {error}", *getattr(error, "advice", ()), sep="\n", file=sys.stderr)
    return 2
