import io

import pytest

from spinlib.lab.running import progress_bar


@pytest.mark.parametrize("terminal", [True, False])
@pytest.mark.parametrize("shown", [True, False])
def test_bars_go_to_a_terminal_only(shown, terminal):
    stream = type("Stream", (io.StringIO,), {"isatty": lambda _: terminal})()
    assert list(progress_bar(shown, "Counting", "sheep", range(3), file=stream)) == [0, 1, 2]
    assert ("Counting" in stream.getvalue()) == (shown and terminal)
