import io
import time

import pytest

from spinlib.lab import running
from spinlib.lab.running import progress_bar, side_by_side


@pytest.mark.parametrize("terminal", [True, False])
@pytest.mark.parametrize("shown", [True, False])
def test_bars_go_to_a_terminal_only(shown, terminal):
    stream = type("Stream", (io.StringIO,), {"isatty": lambda _: terminal})()
    assert list(progress_bar(shown, "Counting", "sheep", range(3), file=stream)) == [0, 1, 2]
    assert ("Counting" in stream.getvalue()) == (shown and terminal)


@pytest.fixture(params=[1, 2, 5])
def cores(request, monkeypatch):
    monkeypatch.setattr(running, "cores", lambda: request.param)


def test_outcomes_keep_their_order_even_when_tasks_share_out_their_own(cores):
    def row(n):
        time.sleep(n % 3 / 1000)
        return side_by_side(lambda k: n * k, range(n))

    assert side_by_side(row, range(20)) == [[n * k for k in range(n)] for n in range(20)]


@pytest.mark.parametrize("failing", range(4))
def test_an_error_in_any_thread_reaches_the_caller_and_ends_the_work(cores, failing):
    begun = []

    def work(n):
        begun.append(n)
        time.sleep(0 if n == failing else 0.005)
        return 1 / (n - failing)

    with pytest.raises(ZeroDivisionError):
        side_by_side(work, range(2000))
    assert len(begun) < 2000
