import signal
import subprocess
import sys
import urllib.request

import grpc
from grpc_health.v1 import health_pb2, health_pb2_grpc

from tests.cluster.processes import free_port

AGENT = [sys.executable, "-m", "evenload.agent.main", "--node-name", "a", "--bind-address", "127.0.0.1"]


def test_the_agent_serves_health_and_metrics_and_stops_cleanly():
    health, metrics = free_port(), free_port()
    flags = ["--listen=127.0.0.1:0", f"--health-port={health}", f"--metrics-port={metrics}", "--fixed-load=1.5"]
    with subprocess.Popen([*AGENT, *flags], stderr=subprocess.PIPE, text=True) as agent:
        try:
            assert "node a: port" in agent.stderr.readline()
            with grpc.insecure_channel(f"127.0.0.1:{health}", [("grpc.enable_http_proxy", 0)]) as channel:
                reply = health_pb2_grpc.HealthStub(channel).Check(health_pb2.HealthCheckRequest(), timeout=30)
            direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
            page = direct.open(f"http://127.0.0.1:{metrics}/metrics").read().decode()
        finally:
            agent.send_signal(signal.SIGTERM)
        assert agent.wait(30) == 0
    assert reply.status == health_pb2.HealthCheckResponse.SERVING
    assert 'evenload_agent_cpu_used_cores{node="a"} 1.5' in page
    assert "evenload_agent_cpu_utilization_ratio{" not in page, "it does not know its allocatable cores yet"


def test_a_probe_that_cannot_work_is_one_clear_line(tmp_path):
    flags = ["--probe=cgroup", f"--cgroup-root={tmp_path}", "--listen=127.0.0.1:0"]
    result = subprocess.run([*AGENT, *flags], capture_output=True, text=True, timeout=60)
    (line,) = result.stderr.splitlines()
    assert (result.returncode, str(tmp_path) in line) == (1, True)
