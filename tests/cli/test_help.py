"""Every command and flag has help, and every command has examples that parse."""

import re
import shlex

import pytest

from quatgpu import _cli

each_command = pytest.mark.parametrize("name", _cli._COMMANDS)


def _help(capsys, *arguments):
    with pytest.raises(SystemExit) as stop:
        _cli.main([*arguments, "--help"])
    assert stop.value.code == 0
    return capsys.readouterr().out


@each_command
def test_the_program_s_help_gives_a_summary(name, capsys):
    assert re.search(rf"^ +{name}\s+[A-Z]\w+", _help(capsys), re.M)


@each_command
def test_every_argument_has_help(name):
    parser = _cli._parsers([name])[1][name]
    assert [action.dest for action in parser._actions if not action.help] == []


@each_command
def test_the_examples_parse(name, capsys):
    examples = _help(capsys, name).partition("\nexamples:\n")[2].splitlines()
    assert examples
    for example in examples:
        program, *arguments = shlex.split(example, comments=True)
        assert (program, arguments[0]) == ("quatgpu", name)
        assert _cli._parse(arguments).run
