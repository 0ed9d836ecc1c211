"""Places in a bar, in words."""

import pytest

from hybrid_umss.bars import Metre
from hybrid_umss.notation.places import beat_name


@pytest.mark.parametrize(
    ("beat", "metre", "said"),
    [
        (3, (4, 4), "beat 3"),
        (2.99, (4, 4), "beat 3"),
        (2.5, (3, 4), 'the "and" of beat 2'),
        (3.25, (4, 4), "second sixteenth of beat 3"),
        (1.75, (2, 2), "fourth eighth of beat 1"),
        (1.667, (4, 4), "third triplet of beat 1"),
        (2.33, (6, 8), "second eighth of beat 2"),
        (1.5, (6, 8), "fourth sixteenth of beat 1"),
        (3.9, (4, 4), "just before beat 4"),
        (3.9, (3, 4), "end of beat 3"),
        (1.125, (4, 4), "just after beat 1"),
        (1.4, (4, 4), "between beats 1 and 2"),
    ],
)
def test_a_place_is_said_as_a_musician_says_it(beat, metre, said):
    assert beat_name(beat, Metre(*metre)) == said
