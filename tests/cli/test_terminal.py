import io
import re
from contextlib import redirect_stderr

import pytest

from climvar.cli import main
from climvar.cli.terminal import command
from climvar.core.system import progress
from tests.pipeline.builders import wait_until


def test_a_terminal_gets_a_progress_display_and_standard_output_stays_plain(data_file, monkeypatch, capsys):
    class Terminal(io.StringIO):
        def isatty(self):
            return True

    monkeypatch.setenv("TERM", "xterm")
    with redirect_stderr(Terminal()) as screen, pytest.raises(SystemExit, match=r"^0$"):
        main(["inspect", str(data_file)])
    printed = capsys.readouterr().out
    assert "Reading" in screen.getvalue()
    assert "\x1b[" in screen.getvalue()
    assert printed.startswith("Dates")
    assert "\x1b" not in printed


def test_without_a_terminal_slow_work_gets_plain_lines(monkeypatch, capsys):
    monkeypatch.setattr("climvar.cli.terminal._FIRST_LINE_SECONDS", 0.01)
    monkeypatch.setattr("climvar.cli.terminal._NEXT_LINE_SECONDS", 0.01)
    with command(), progress.task("Counting", 4) as advance:
        advance(1)
        wait_until(
            lambda: re.search(
                r"^[-\d]+ [:\d]+ Counting: 25%, about 0:00:\d\d left$", capsys.readouterr().err, re.MULTILINE
            )
        )
