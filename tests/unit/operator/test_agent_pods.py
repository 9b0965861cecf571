from evenload_operator.watching.agent_pods import AgentPods


class Directory(dict):
    set_agent = dict.__setitem__
    drop_agent = dict.__delitem__


def agent(uid, ip, phase="Running", **metadata):
    usual = {"uid": uid, "name": uid, "namespace": "ours", "labels": {"role": "agent"}, "creationTimestamp": uid}
    return {
        "metadata": usual | metadata,
        "spec": {"nodeName": "n", "containers": [{"ports": [{"name": "grpc", "containerPort": 7400}]}]},
        "status": {"phase": phase, "podIP": ip},
    }


def test_a_rolling_update_moves_to_the_new_agent_and_the_old_ones_end_changes_nothing():
    pods = AgentPods(found := Directory(), "ours", {"role": "agent"})
    pods.put(agent("1", "10.0.0.1"))
    pods.put(agent("2", "fd00::2", "Pending"))
    assert found == {"n": "10.0.0.1:7400"}
    pods.put(agent("2", "fd00::2"))
    pods.put(agent("1", "10.0.0.1", deletionTimestamp="now"))
    pods.drop("1")
    assert found == {"n": "[fd00::2]:7400"}
    pods.drop("2")
    assert not found


def test_a_pod_of_another_namespace_or_without_the_labels_is_no_agent():
    pods = AgentPods(found := Directory(), "ours", {"role": "agent"})
    pods.put(agent("1", "10.0.0.1", namespace="theirs"))
    pods.put(agent("2", "10.0.0.2", labels={"role": "other"}))
    assert not found
