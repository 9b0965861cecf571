"""Whether a real agent process refuses the three strangers, and obeys the operator who sends the very same order."""

import tempfile
from pathlib import Path

from tests.chaos.report import Report, Row
from tests.chaos.strangers import OBEYED, start_round, strangers
from tests.cluster.certificates import make_tls_dirs
from tests.cluster.processes import Process, accepts, free_port, program

_REFUSALS = {"UNAVAILABLE": "refused in the handshake", "PERMISSION_DENIED": "refused by the agent"}


def measure_refusals() -> Report:
    with tempfile.TemporaryDirectory() as folder:
        agent_tls, operator_tls = make_tls_dirs(Path(folder))
        address = f"127.0.0.1:{(port := free_port())}"
        flags = f"--node-name=a --listen={address} --fixed-load=1 --health-port=0 --metrics-port=0".split()
        agent = Process([program("evenload-agent"), *flags, f"--tls-dir={agent_tls}"], Path(folder) / "agent.log")
        try:
            agent.wait_until(lambda: accepts(port), "the agent to listen")
            outcomes = strangers(address, agent_tls)
            control = start_round(address, operator_tls / "ca.crt", operator_tls)
        finally:
            agent.kill()
    rows = [Row(who, _REFUSALS.get(end, end), "must be refused", end in _REFUSALS) for who, end in outcomes.items()]
    return Report([*rows, Row("the operator's certificate", control, "must be obeyed", control == OBEYED)])
