from evenload_operator.watching.handoff import PodHandoff


class Queue(list):
    def pod_pending(self, pod):
        self.append(pod.uid)

    def pod_left(self, uid):
        self.append(f"left {uid}")


def pod(version):
    return {"metadata": {"uid": "u", "namespace": "n", "name": "p", "resourceVersion": str(version)}, "spec": {}}


def test_a_pod_is_admitted_once_and_only_when_the_inventory_has_reached_it():
    waiting = PodHandoff(queue := Queue())
    waiting.offer(pod(10))
    waiting.reached(9)
    assert not queue
    waiting.confirm(pod(10))
    waiting.reached(10)
    waiting.offer(pod(10))
    assert queue == ["u"]


def test_a_late_delivery_does_not_bring_back_a_pod_that_has_left():
    waiting = PodHandoff(queue := Queue())
    waiting.confirm(pod(10))
    waiting.remove("u")
    waiting.reached(11)
    waiting.offer(pod(10))
    assert queue == ["left u"]


def test_a_pod_that_a_later_list_does_not_show_is_never_admitted():
    waiting = PodHandoff(queue := Queue())
    waiting.offer(pod(10))
    waiting.reached(20)
    assert not queue


def test_a_pod_that_kopf_misses_is_taken_from_the_inventory_at_the_second_look():
    waiting = PodHandoff(queue := Queue())
    waiting.confirm(pod(10))
    waiting.reached(10)
    assert (waiting.admit_missed(), queue) == (0, [])
    assert (waiting.admit_missed(), queue) == (1, ["u"])
    assert waiting.any_undelivered(), "kopf must still be started again"
    waiting.offer(pod(10))
    assert (queue, waiting.any_undelivered()) == (["u"], False)


def test_an_edit_does_not_wait_for_kopf_and_its_late_news_does_not_undo_it():
    waiting = PodHandoff(Queue())
    waiting.confirm(pod(10))
    waiting.reached(10)
    waiting.offer(pod(10))
    edited = pod(12)
    edited["metadata"]["labels"] = {"new": "label"}
    waiting.confirm(edited)
    waiting.reached(12)
    waiting.offer(pod(11))
    assert waiting.by_uid["u"].admitted.labels == {"new": "label"}


def test_missed_pods_are_admitted_in_steps_between_which_they_may_leave():
    waiting = PodHandoff(queue := Queue())
    for uid in "abc":
        waiting.confirm({"metadata": pod(10)["metadata"] | {"uid": uid}, "spec": {}})
    waiting.reached(10)
    waiting.admit_missed()
    steps = waiting._admit_missed()
    next(steps)
    waiting.remove("b")
    list(steps)
    assert queue == ["a", "left b", "c"]
