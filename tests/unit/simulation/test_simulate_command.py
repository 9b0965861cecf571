import csv
import json
import sys

import pytest

from evenload.cli.main import main
from evenload.cli.views import simulate as simulate_output
from evenload.simulation.experiments import sweeps
from evenload.simulation.paper.cells import published


@pytest.fixture
def simulate(capsys):
    def call(words, status=0):
        try:
            result = main(["simulate", *words.split()])
        except SystemExit as stop:
            result = stop.code
        captured = capsys.readouterr()
        assert result == status, captured.err
        return captured.err if status else captured.out

    return call


@pytest.mark.parametrize(("stop", "iterations"), [("spread", 36), ("printed", 54), ("certified", 66)])
def test_one_cell(simulate, stop, iterations):
    report = json.loads(simulate(f"--nodes 200 --delay 5 --trials 3 --stop {stop} --seed 1 -o json"))
    assert report["meanIterations"] == iterations


@pytest.mark.parametrize(
    "words",
    [
        "five-nodes --delay 4",
        "trace --nodes 30",
        "statistics --nodes 20,40 --trials 1",
        "violations --nodes 20 --delay 10 --trials 2",
        "delays --trials 1",
        "round",
        "cost --nodes 20",
    ],
)
def test_an_experiment_saves_its_table_and_plot(simulate, tmp_path, monkeypatch, words):
    monkeypatch.setattr(sweeps, "published", lambda: published()[:2])
    monkeypatch.setattr("matplotlib.figure.Figure.savefig", lambda figure, path, dpi: drawn.append(figure))
    drawn = []
    printed = simulate(f"{words} -o csv --save {tmp_path}/new")
    assert (tmp_path / "new" / f"{words.split()[0]}.csv").read_text() == printed
    assert list(csv.DictReader(printed.splitlines()))
    assert all(axes.lines for axes in drawn[0].axes)


def test_a_plot_is_a_png(simulate, tmp_path):
    simulate(f"--nodes 20 --delay 1,2 --trials 1 --save {tmp_path}")
    assert (tmp_path / "cell.png").read_bytes().startswith(b"\x89PNG")


def test_without_matplotlib_the_table_is_still_saved(simulate, tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.figure", None)
    simulate(f"--nodes 20 --trials 1 --save {tmp_path}")
    assert [path.name for path in tmp_path.iterdir()] == ["cell.csv"]


def test_the_command_that_early_stop_prints_shows_the_wrong_stop(simulate):
    report = json.loads(simulate("early-stop --nodes 2 --trials 50 -o json"))
    printed, certified = report["rows"]
    assert printed["outsideEpsilon"] > 0
    assert (certified["stops"], certified["outsideEpsilon"]) == (50, 0)
    again = json.loads(simulate(report["notes"][0].partition("evenload simulate")[2] + " -o json"))
    assert again["rows"][0]["worstErrorInEpsilons"] == printed["worstErrorInEpsilons"]


def test_the_overlay_costs_less_than_the_papers_graph_and_more_than_the_closed_form(simulate):
    sent = {row["way"]: row["messages"] for row in json.loads(simulate("cost --nodes 100 -o json"))["rows"]}
    assert 2 <= sent["central closed form"] < sent["agents, overlay"] < sent["agents, paper's graph"]


def test_messages_reports_every_load_with_and_without_the_hint(simulate):
    rows = json.loads(simulate("messages --nodes 16 -o json"))["rows"]
    assert len(rows) == 20
    assert any(row["messagesWithHint"] < row["messages"] for row in rows)
    assert all(10 * row["kilobytes"] < row["kilobytesFullLayout"] for row in rows)


def test_an_edge_list(simulate, tmp_path):
    (tmp_path / "edges").write_text("a b\nb c\nc a\n")
    row = json.loads(simulate(f"--edges {tmp_path}/edges -o json"))["rows"][0]
    assert (row["nodes"], row["diameter"]) == (3, 2)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("--nodes 1", "'1' is not a whole number from 2 to 20,000"),
        ("--nodes 5", "too few to connect 5 nodes"),
        ("--epsilon nan", "'nan' is not a number"),
        ("--trials 0", "'0' is not a whole number"),
        ("five-nodes --nodes 6", "five-nodes does not take --nodes"),
        ("--edges no-such-file", "no-such-file: No such file"),
        ("--edges file --nodes 3", "leave out --graph and --nodes"),
        ("--save /dev/null/below", "cannot make the directory"),
    ],
)
def test_bad_input_exits_2(simulate, words, message):
    assert message in simulate(words, status=2)


def test_trials_that_do_not_stop_fail_the_command(simulate):
    assert "had not stopped after 9 iterations" in simulate("--nodes 20 --trials 1 --max-iterations 9", status=1)


def test_the_progress_bar_shows_on_a_screen_and_clears_itself(monkeypatch, capsys):
    monkeypatch.setattr(simulate_output, "is_screen", lambda stream: True)
    assert list(simulate_output.progress_bar("ab")) == ["a", "b"]
    assert capsys.readouterr().err.endswith(" 1/2\r\x1b[K")


def test_slow_agent_compares_mixing_with_being_a_guest(simulate):
    rows = json.loads(simulate("slow-agent --nodes 20 --trials 3 -o json"))["rows"]
    delays = {row["slowAgent"]: row["medianDelays"] for row in rows}
    assert delays["is a guest"] < 3 < delays["mixes"]
