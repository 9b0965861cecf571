"""kopf's settings, for one event handler that writes nothing. Internal."""

import kopf

from evenload_operator.client.api import CONNECT_SECONDS, REQUEST_SECONDS
from evenload_operator.client.list_watch import PAGE_SIZE, silence_limit

PODS = ("", "v1", "pods")  # in full, or kopf scans every API group and dies on a broken one

_NEVER_SECONDS = 365 * 86400.0


def kopf_settings(scheduler_name: str, watch_seconds: float) -> kopf.OperatorSettings:
    settings = kopf.OperatorSettings()
    settings.watching.field_selectors[PODS] = f"spec.schedulerName={scheduler_name},spec.nodeName="
    settings.watching.chunk_size = PAGE_SIZE
    settings.watching.server_timeout = round(watch_seconds)
    settings.watching.client_timeout = silence_limit(watch_seconds)
    # Out of reach: if it runs out while kopf hands on an event, as after a pause, the watch ends for good.
    settings.watching.inactivity_timeout = _NEVER_SECONDS
    settings.watching.connect_timeout = settings.networking.connect_timeout = CONNECT_SECONDS
    settings.networking.request_timeout = REQUEST_SECONDS
    settings.networking.error_backoffs = (0.5, 1, 1, 2, 2)
    settings.scanning.disabled = True
    settings.posting.enabled = False
    settings.persistence.finalizer = "evenload.io/never-set"  # kopf strips its own from any pod that has it
    settings.process.ultimate_exiting_timeout = None  # or each restart arms a SIGKILL
    settings.queueing.exit_timeout = 0.2
    settings.queueing.idle_timeout = 0.1  # each pod has a worker, which holds its whole body while it idles
    return settings
