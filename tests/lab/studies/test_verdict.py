"""The scorecard's rule for agreement."""

import pytest

from spinlib.lab.studies.trials import agrees, verdict


@pytest.mark.parametrize(
    ("here", "printed", "words"),
    [
        (1407, "1400", "Holds."),
        (2.4, "2", "Holds."),
        (2.4, "2.0", "Differs: 20% higher here."),
        (0.0115, "5750", "Differs: 500,000 times lower here."),
        (float("nan"), "1", "Differs."),
    ],
)
def test_a_number_holds_within_five_percent_or_to_its_last_digit(here, printed, words):
    assert verdict(here, printed) == words
    assert agrees(here, printed) == (words == "Holds.")
