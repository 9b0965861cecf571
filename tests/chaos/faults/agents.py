"""Faults of the agents and of the network between them."""

import contextlib
import math
import time
from concurrent.futures import ThreadPoolExecutor
from random import Random

from evenload import names
from tests.chaos import mix, record, strangers
from tests.chaos.network import HUB_ADDRESS
from tests.chaos.stage import ROUND_START_SECONDS, Stage, comes_true


def _pause(dice: Random) -> None:
    time.sleep(dice.uniform(1.0, 3.5))


def agent_killed(stage: Stage, dice: Random) -> bool:
    with stage.fleet.victim(dice) as member:
        member.process.kill()
        _pause(dice)
        stage.fleet.revive(member)
    return True


def agent_frozen(stage: Stage, dice: Random) -> bool:
    with stage.fleet.victim(dice) as member:
        member.process.freeze()
        _pause(dice)
        member.process.thaw()
    return True


def agent_restarted_in_mid_round(stage: Stage, dice: Random) -> bool:
    stage.await_bindings()
    with stage.fleet.victim(dice) as member:
        member.process.freeze()
        (pod,) = stage.workload.submit(mix.weighty(f"caught-{stage.workload.number()}"))
        time.sleep(ROUND_START_SECONDS)
        caught = stage.is_unbound(pod)
        member.process.kill()
        stage.fleet.revive(member)
    return caught


def all_agents_gone(stage: Stage, dice: Random) -> bool:
    fleet = stage.fleet
    with contextlib.ExitStack() as held, ThreadPoolExecutor() as pool:
        for member in fleet.members:
            held.enter_context(member.busy)
        before = stage.workload.bound_count(names.FALLBACK)
        for member in fleet.members:
            member.process.kill()
        fell_back = comes_true(lambda: stage.workload.bound_count(names.FALLBACK) > before, 10)
        list(pool.map(fleet.revive, fleet.members))
    return fell_back


def agent_cut_from_one_peer(stage: Stage, dice: Random) -> bool:
    """In silence or with resets. Pairs are tried until one turns out to be neighbours."""
    members = stage.fleet.members
    for _ in members:
        member, peer = dice.sample(members, 2)
        verdict = dice.choice(("drop", "reject with tcp reset"))
        match = f"ip saddr {stage.fleet.address(peer)} ip protocol tcp"
        with stage.network.filtering(member.name, match, verdict) as dropped:
            _pause(dice)
        if dropped.packets:
            return True
    return False


def agent_cut_from_everyone(stage: Stage, dice: Random) -> bool:
    with stage.network.filtering(dice.choice(stage.fleet.members).name, "ip protocol tcp") as dropped:
        _pause(dice)
    return dropped.packets > 0


def agents_split_in_two(stage: Stage, dice: Random) -> bool:
    """The operator still reaches both halves."""
    members = dice.sample(stage.fleet.members, len(stage.fleet.members))
    left, right = members[::2], members[1::2]
    match = f"ip saddr {{ {', '.join(map(stage.fleet.address, right))} }}"
    with contextlib.ExitStack() as rules:
        drops = [rules.enter_context(stage.network.filtering(member.name, match)) for member in left]
        _pause(dice)
    return any(dropped.packets for dropped in drops)


def agents_cut_from_operators(stage: Stage, dice: Random) -> bool:
    members = dice.sample(stage.fleet.members, dice.randint(1, len(stage.fleet.members)))
    with contextlib.ExitStack() as rules:
        drops = [rules.enter_context(stage.network.filtering(each.name, f"ip saddr {HUB_ADDRESS}")) for each in members]
        _pause(dice)
    return any(dropped.packets for dropped in drops)


def packets_lost(stage: Stage, dice: Random) -> bool:
    match = f"numgen random mod 100 < {dice.choice((5, 15, 30))}"
    with contextlib.ExitStack() as rules:
        members = dice.sample(stage.fleet.members, 2)
        drops = [rules.enter_context(stage.network.filtering(member.name, match)) for member in members]
        _pause(dice)
    return any(dropped.packets for dropped in drops)


def certificates_replaced(stage: Stage, dice: Random) -> bool:
    """By a new authority's. Only a restarted agent's connections are new, and they need both ends to have reloaded."""
    stage.renew_certificates()
    return agent_killed(stage, dice)


def strangers_call(stage: Stage, dice: Random) -> bool:
    with stage.fleet.victim(dice) as member:
        outcomes = strangers.strangers(f"{stage.fleet.address(member)}:{member.port}", stage.evenload.agent_tls)
    if strangers.OBEYED in outcomes.values():
        raise RuntimeError(f"the agent of {member.name} obeyed a stranger: {outcomes}")
    return "PERMISSION_DENIED" in outcomes.values()


def old_leader_calls(stage: Stage, dice: Random) -> bool:
    tls = stage.evenload.operator_tls
    with stage.fleet.victim(dice) as member:
        outcome = strangers.start_round(f"{stage.fleet.address(member)}:{member.port}", tls / "ca.crt", tls, term=1)
    return outcome == "FAILED_PRECONDITION"  # between two leaders, no session has a higher term


def stale_and_senseless_gossip(stage: Stage, dice: Random) -> bool:
    """Enormous sums for a round that is over, which must be ignored; then numbers that must be refused."""
    with stage.fleet.victim(dice) as member:
        if not (finished := list(record.read_accepted(list(stage.replicas.logs.values())))):
            return False
        address, tls = f"{stage.fleet.address(member)}:{member.port}", stage.evenload.agent_tls
        outcomes = [strangers.send_gossip(address, tls, finished[-1], amount) for amount in (1e15, math.nan, -1.0)]
    if "OK" in outcomes[1:]:
        raise RuntimeError(f"the agent of {member.name} took senseless numbers: {outcomes}")
    return outcomes == ["OK", "INVALID_ARGUMENT", "INVALID_ARGUMENT"]
