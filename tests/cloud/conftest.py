import pytest

from tests.support import command


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """Runs a command line in an empty folder, and gives what it warned of or why it failed."""
    monkeypatch.chdir(tmp_path)
    return lambda line, status=0: command(capsys, *line.split(), status=status)
