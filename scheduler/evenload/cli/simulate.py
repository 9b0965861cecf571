"""`evenload simulate`: run one experiment. A flag applies to the experiments that have a keyword of its name."""

import argparse
import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Any

from evenload.cli.errors import BAD_INPUT, CommandError
from evenload.cli.views import simulate as simulate_output
from evenload.flags import within
from evenload.simulation.experiments import cost, early_stop, one_round, schedules, slow_agent, sweeps, traces
from evenload.simulation.experiments.report import Report
from evenload.simulation.faults.network import BrokenPromiseError
from evenload.simulation.paper.algorithms import MAX_DELAY, STOPS
from evenload.simulation.paper.digraph import MAX_NODES, GraphError
from evenload.simulation.paper.graphs import GRAPHS, read_edge_list

EXPERIMENTS: dict[str, Callable[..., Report]] = {
    "cell": sweeps.cell,
    "five-nodes": traces.five_nodes,
    "delays": sweeps.delays,
    "datacenter": sweeps.datacenter,
    "trace": traces.trace,
    "statistics": sweeps.statistics,
    "violations": traces.violations,
    "early-stop": early_stop.early_stop,
    "round": one_round.one_round,
    "cost": cost.cost,
    "messages": cost.messages,
    "slow-agent": slow_agent.slow_agent,
    "schedules": schedules.schedules,
}


def _numbers(least: int, most: int) -> Callable[[str], list[int]]:
    return lambda text: list(dict.fromkeys(map(within(int, least, most), text.split(","))))


_FLAGS: dict[str, dict[str, Any]] = {
    "nodes": {"type": _numbers(2, MAX_NODES), "metavar": "N[,N...]", "help": "sizes of the graph (cell: 200)"},
    "delay": {
        "type": _numbers(0, MAX_DELAY),
        "metavar": "T[,T...]",
        "help": "delay bounds; 0 is synchronous (cell: 5)",
    },
    "trials": {"type": within(int, 1, 10**6), "metavar": "N", "help": "runs of each size and delay (cell: 10)"},
    "stop": {
        "choices": STOPS,
        "help": "spread: the first check with all ratios within epsilon, as the paper's figures count (the default); "
        "printed: its Algorithms 1 and 2; certified: the agents' rule",
    },
    "graph": {"choices": GRAPHS, "help": "random is the paper's (the default); random-loops is that of its scripts"},
    "edges": {"type": Path, "metavar": "FILE", "help": "your own graph: a sender and a receiver on each line"},
    "epsilon": {"type": within(float, 1e-10, 1), "help": "the tolerance (1e-5; for the agents' rounds, 1e-3)"},
    "max_iterations": {"type": within(int, 1, 10**6), "metavar": "N", "help": "give a trial up after this (4000)"},
    "loss": {"type": within(float, 0, 0.5), "help": "the share of messages lost (0.01; messages: 0)"},
    "latency_ms": {"type": within(float, 0.001, 10**5), "metavar": "MS", "help": "a link's mean latency (0.5)"},
    "depth": {"type": within(int, 1, 30), "help": "the most steps a node takes in a searched schedule (12)"},
    "seed": {"type": within(int, 0, 2**64), "help": "picks graphs, workloads and delays (0)"},
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.formatter_class = argparse.RawDescriptionHelpFormatter
    lines = [f"  {name:<12}{inspect.getdoc(function)}" for name, function in EXPERIMENTS.items()]
    parser.epilog = "\n".join(["experiments:", *lines])
    parser.add_argument("experiment", nargs="?", choices=EXPERIMENTS, default="cell", metavar="EXPERIMENT")
    for name, options in _FLAGS.items():
        parser.add_argument(_flag(name), **options)
    parser.add_argument("-o", "--output", choices=("text", "json", "csv"), default="text")
    parser.add_argument("--save", type=Path, metavar="DIR", help="also write EXPERIMENT.csv and a plot there")


def run(args: argparse.Namespace) -> int:
    try:
        keywords = _keywords(args)
        if args.save:
            simulate_output.make_directory(args.save)  # before the minutes that an experiment can take
        report = EXPERIMENTS[args.experiment](**keywords, progress=simulate_output.progress_bar)
    except GraphError as error:
        raise CommandError(str(error), status=BAD_INPUT) from error
    except BrokenPromiseError as error:
        raise CommandError(str(error)) from error
    simulate_output.show(report, args.output)
    if args.save:
        simulate_output.save(report, args.save / args.experiment)
    if report.failure:
        raise CommandError(report.failure)
    return 0


def _keywords(args: argparse.Namespace) -> dict[str, Any]:
    accepted = {*inspect.signature(EXPERIMENTS[args.experiment]).parameters}
    if {"graph", "nodes"} <= accepted:
        accepted.add("edges")
    given = {name: value for name in _FLAGS if (value := getattr(args, name)) is not None}
    if strays := [_flag(name) for name in given if name not in accepted]:
        advice = f"It takes {', '.join(_flag(name) for name in _FLAGS if name in accepted)}."
        raise CommandError(f"{args.experiment} does not take {', '.join(strays)}", advice, status=BAD_INPUT)
    if "edges" in given:
        if "graph" in given or "nodes" in given:
            raise CommandError("--edges gives the graph and its size: leave out --graph and --nodes", status=BAD_INPUT)
        graph = read_edge_list(given.pop("edges"))
        given.update(graph=lambda size, rng: graph, nodes=[graph.size])
    elif "graph" in given:
        given["graph"] = GRAPHS[given["graph"]]
    return given


def _flag(name: str) -> str:
    return "--" + name.replace("_", "-")
