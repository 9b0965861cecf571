import pytest

from evenload.scheduling.settings import Settings
from evenload_operator.options import parse_options


def parse(*flags):
    return parse_options(["--namespace=evenload", *flags])


def test_the_defaults_are_those_of_the_settings():
    assert parse().settings == Settings()


def test_flags_reach_the_settings():
    options = parse("--horizon=1m30s", "--linger=off", "--no-fallback", "--agent-selector=a.io/b=c, d==e")
    assert options.settings == Settings(horizon=90, linger=None, fallback=False)
    assert options.agent_labels == {"a.io/b": "c", "d": "e"}


@pytest.mark.parametrize(
    ("flag", "value", "cause"),
    [
        ("--horizon", "0", "not a time from"),
        ("--horizon", "soon", "not a duration"),
        ("--epsilon", "nan", "not a number from"),
        ("--bucket-size", "1.5", "not a whole number"),
        ("--bind-concurrency", "0", "not a whole number from 1"),
        ("--metrics-port", "70000", "65,535"),
        ("--scheduler-name", "a,spec.nodeName=b", "not a name"),
        ("--agent-selector", "a in (b)", "key=value"),
        ("--agent-selector", "", "key=value"),
        ("--identity", "", "empty"),
    ],
)
def test_a_bad_flag_is_named_with_its_cause(capsys, flag, value, cause):
    with pytest.raises(SystemExit) as stopped:
        parse(f"{flag}={value}")
    message = capsys.readouterr().err.splitlines()[-1]
    assert stopped.value.code == 2
    assert flag in message
    assert cause in message
