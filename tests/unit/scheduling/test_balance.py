"""The paper's z* and the signed budgets, as the agents agree on them in empty rounds."""

import asyncio
from dataclasses import replace

import pytest

from evenload.simulation.memory_agents import MemoryAgents
from tests.unit.scheduling.scene import CORE, Scene, node, pod

TAINT = [{"key": "gpu", "effect": "NoSchedule"}]
NODES = [node("a"), node("b"), node("c", cores=8), node("x", taints=TAINT), node("y", taints=TAINT)]
USED = {"a": 1, "b": 4, "c": 3, "x": 4, "y": 2}


class Counted(MemoryAgents):
    def __init__(self, meters):
        super().__init__(meters)
        self.rounds = []
        self.change = lambda name, answer: answer

    async def run(self, orders):
        self.rounds.append(orders)
        answers = await super().run(orders)
        return answers and {name: self.change(name, answer) for name, answer in answers.items()}


@pytest.fixture
def scene():
    scene = Scene(NODES, USED, agents=Counted)
    scene.runner = scene.scheduler._coordinator
    scene.survey = lambda names: asyncio.run(scene.runner.survey(frozenset(names)))
    return scene


def in_cores(cycles):
    return {name: round(each / CORE, 1) for name, each in cycles.items()}


def test_a_refresh_gives_the_balance_of_the_plain_nodes_and_still_the_coolest_as_its_level(scene):
    scene.submit()
    balance, (report,) = scene.runner.balance, scene.api.rounds
    assert (balance.round, balance.made_at) == (report.round, scene.now)
    assert (report.level, balance.level) == (0.25, pytest.approx(0.5, abs=1e-3))
    assert in_cores(balance.budgets) == {"a": 1, "b": -2, "c": 1}
    assert in_cores(balance.capacities) == {"a": 4, "b": 4, "c": 8}


@pytest.mark.parametrize(("names", "level", "members"), [("xy", 0.75, 2), ("bxy", 10 / 12, 5), ("a", 0.25, 1)])
def test_a_survey_is_of_just_its_nodes(scene, names, level, members):
    balance = scene.survey([*names, "unknown"])
    assert balance.level == pytest.approx(level, abs=1e-3)
    assert in_cores(balance.budgets) == {name: round(4 * level - USED[name], 1) for name in names}
    assert [len(orders) for orders in scene.agents.rounds] == [members]


def test_a_recent_balance_of_the_same_nodes_is_used_again(scene):
    scene.submit()
    first = scene.survey("xy")
    scene.now += 9
    assert (scene.survey("abc"), scene.survey("xy"), len(scene.agents.rounds)) == (scene.runner.balance, first, 2)
    scene.now += 1
    assert scene.survey("xy").round != first.round
    scene.agents.distrust("y", "gone")
    assert list(scene.survey("xy").budgets) == ["x"]


def test_a_survey_on_a_busy_cluster_leaves_the_reports_and_the_reusable_budgets_alone(scene):
    scene.submit(pod("big", 1))
    last = scene.scheduler.status().last_round
    assert scene.runner.balance is None
    assert scene.survey("abc").level == pytest.approx(9 / 16, abs=1e-3)
    scene.submit(pod("tiny", 0.001))
    assert scene.api.rounds == [last] == [scene.scheduler.status().last_round]
    assert scene.api.bound["tiny"].round == last.round


def test_surveys_do_not_put_the_refresh_off(scene):
    scene.submit()
    scene.now += 10
    scene.survey("abc")
    asyncio.run(scene.runner.keep_fresh())
    assert len(scene.api.rounds) == 2


def test_one_older_agent_means_the_full_layout_and_no_balance_until_it_is_upgraded(scene):
    scene.submit()
    live = scene.agents.live()
    live["x"] = replace(live["x"], compact=False)
    scene.submit(after=10)
    assert not any(order.compact or order.survey for order in scene.agents.rounds[-1].values())
    assert scene.api.rounds[-1].level == pytest.approx(0.25, abs=1e-3)
    assert (scene.runner.balance, scene.survey("xy"), len(scene.agents.rounds)) == (None, None, 2)
    live["x"] = replace(live["x"], compact=True)
    scene.submit()
    assert scene.runner.balance is not None


def at_balance(answer, level):
    return replace(answer, balance_level=level, balance_budget=level * answer.reading.capacity - answer.reading.load)


@pytest.mark.parametrize(
    "lie",
    [
        pytest.param(lambda answer: replace(answer, balance_budget=-9 * CORE), id="budget"),
        pytest.param(lambda answer: at_balance(answer, 0.1), id="level"),
        pytest.param(lambda answer: replace(answer, balance_level=None, balance_budget=None), id="none"),
    ],
)
def test_an_agent_whose_balance_makes_no_sense_is_left_out(scene, lie):
    scene.agents.change = lambda name, answer: lie(answer) if name == "b" else answer
    scene.submit()
    assert "b" not in scene.agents.live()
    assert scene.runner.balance.level == pytest.approx(4 / 12, abs=1e-3)


@pytest.mark.parametrize("level", [0.498, 0.502])
def test_a_wrong_balance_that_all_agree_on_is_no_balance(scene, level):
    scene.submit()
    scene.agents.change = lambda name, answer: at_balance(answer, level)
    scene.submit(after=10)
    assert (scene.runner.balance, scene.survey("abc")) == (None, None)


def test_there_is_no_balance_without_agents_nor_from_an_earlier_term(scene):
    scene.submit()
    scene.runner.start_term()
    assert scene.runner.balance is None
    scene.agents.live().clear()
    scene.submit()
    assert (scene.runner.balance, scene.survey("abc")) == (None, None)
