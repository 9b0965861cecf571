"""Faults of the API server, and of the way to it."""

import math
import time
from random import Random

from tests.chaos import mix
from tests.chaos.stage import Stage, comes_true
from tests.cluster.fault_proxy import Fault
from tests.cluster.webhook import denying_bindings

_WATCHES = ("/pods", "/pods.*status.phase", "/pods.*schedulerName", "/nodes", "")


def _strikes(stage: Stage, fault: Fault) -> bool:
    with stage.injected(fault):
        if comes_true(lambda: fault.hits, 15):  # another fault may be holding every binding
            comes_true(lambda: fault.hits >= fault.times, 3)
    return fault.hits > 0


def api_server_restarted(stage: Stage, dice: Random) -> bool:
    stage.await_bindings()
    stage.evenload.plane.restart_apiserver()
    return True


def watches_get_410(stage: Stage, dice: Random) -> bool:
    """In the stream or as the status of the next request. The list that must follow may fail too, for a while."""
    path = dice.choice(_WATCHES)
    with stage.injected(Fault("GET", r"/(pods|nodes)\?", dice.choice((0, 3)), status=503)):
        if dice.random() < 0.5:
            struck = stage.proxy.end_watches(path, error=410) > 0
            time.sleep(1.0)
            return struck
        with stage.injected(Fault("WATCH", path, 4, status=410)) as fault:
            stage.proxy.end_watches(path)
            return comes_true(lambda: fault.hits, 3)


def requests_get_429(stage: Stage, dice: Random) -> bool:
    return _strikes(stage, Fault(".*", dice.choice(("/binding", "")), dice.randint(5, 40), status=429, retry_after=1))


def requests_get_5xx(stage: Stage, dice: Random) -> bool:
    status = dice.choice((500, 502, 503, 504))
    return _strikes(stage, Fault(".*", dice.choice(("/binding", "")), dice.randint(5, 40), status=status))


def watches_hang(stage: Stage, dice: Random) -> bool:
    return stage.proxy.hang_watches(dice.choice(_WATCHES)) > 0


def watches_ended(stage: Stage, dice: Random) -> bool:
    return stage.proxy.end_watches(dice.choice(_WATCHES)) > 0


def token_rotated(stage: Stage, dice: Random) -> bool:
    """The proxy refuses the old token from then on, as the API server would once its cache had run out."""
    replica = stage.replicas.leader()
    old = replica.token
    stage.replicas.renew_token(replica.token_file)
    refusals = stage.inject(Fault(".*", "", math.inf, token=old, status=401))
    return comes_true(lambda: refusals.hits, 5)


def binding_replies_lost(stage: Stage, dice: Random) -> bool:
    return _strikes(stage, Fault("POST", "/binding", dice.randint(1, 20), lose_reply=True))


def binding_requests_lost(stage: Stage, dice: Random) -> bool:
    return _strikes(stage, Fault("POST", "/binding", dice.randint(1, 20), lose_request=True))


def webhook_denies_one_pod(stage: Stage, dice: Random) -> bool:
    """It counts once the pod has been tried twice and a later pod has been bound past it."""
    name, workload = f"denied-{stage.workload.number()}", stage.workload
    with (
        denying_bindings(stage.evenload.plane, name),
        stage.injected(Fault("POST", f"/{name}/binding", math.inf)) as tries,
    ):
        workload.submit(mix.weighty(name))
        (later,) = workload.submit(mix.weighty(f"after-{name}"))
        return comes_true(lambda: tries.hits > 1 and workload.decided_by(later), 20)
