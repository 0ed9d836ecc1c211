"""Names are found in any case, and a number that makes no sense gets one clear line."""

import math
from dataclasses import replace

import numpy as np
import pytest

from hybrid_umss import InputError, Result
from hybrid_umss.editing.edits.timbres import BuiltIn
from tests.edit_helpers import made_result
from tests.lesson_helpers import new_lesson


@pytest.fixture(scope="module")
def lesson():
    return new_lesson()


def state(result):
    controls = {name: vars(edited) for name, edited in result.controls.items()}
    return controls, [(source.name, source.notes) for source in result.sources], result.warnings


BY_NAME = {
    "edit": lambda r, high, low: r.edit(high, note=1, stretch=4, timbre=low),
    "to_score": lambda r, high, low: r.to_score(low),
    "draw_pitch": lambda r, high, low: r.draw_pitch(high, [0.4, 1.0], [440, 450]),
    "add_note": lambda r, high, low: r.add_note(high, 1.0, 1.5, 60),
    "add_note with refit": lambda r, high, low: r.add_note(high, 2.4, 2.8, 60, refit=True),
    "split_note": lambda r, high, low: r.split_note(high, 1, 0.8),
    "join_notes": lambda r, high, low: r.join_notes(high, [2, 3]),
    "move_boundary": lambda r, high, low: r.move_boundary(high, 3, end_s=4.2),
    "give_note": lambda r, high, low: r.give_note(high, 3, low),
    "refit": lambda r, high, low: r.refit(3.1, 4.1, source=high),
    "set_reference": lambda r, high, low: r.set_reference(high).reference,
    "questions": lambda r, high, low: [
        ask(high) for ask in (r.notes, r.note_table, r.edited, r.intonation, r.written, r.deviations)
    ],
    "worst notes": lambda r, high, low: (r.most_out_of_tune(3, high), r.most_out_of_time(3, high)),
}


@pytest.mark.parametrize("method", BY_NAME)
def test_a_name_in_another_case_does_the_same(lesson, method):
    outcomes = []
    for names in (("high", "low"), ("HIGH", "Low")):
        answer = BY_NAME[method](result := lesson.copy(), *names)
        outcomes.append((None if answer is result else answer, state(result)))
    np.testing.assert_equal(*outcomes)


def test_a_note_is_not_given_to_its_own_player_in_another_case(lesson):
    with pytest.raises(InputError, match="already high's"):
        lesson.copy().give_note("high", 3, "High")


def test_a_timbre_is_a_source_in_any_case_or_else_an_instrument_or_its_alias():
    analysis, *rest = made_result()
    high, low = analysis.sources
    result = Result.of(replace(analysis, sources=(high, replace(low, name="Viola"))), *rest)

    def vectors(timbre):
        return result.copy().edit("high", note=3, timbre=timbre).controls["high"].timbre

    assert np.array_equal(vectors("sax"), vectors("saxophone"))
    assert np.array_equal(vectors(" French horn"), vectors("horn"))
    assert np.array_equal(vectors("viola"), vectors("Viola"))
    assert not np.allclose(vectors("viola"), vectors(BuiltIn("viola")), atol=0.1)


AMOUNTS = "start_s note transpose tune vibrato gain_db move_s stretch brightness_db breath_db morph"
BY_NUMBER = {
    **{name: lambda r, x, name=name: r.edit("high", mute=True, **{name: x}) for name in AMOUNTS.split()},
    "to_score": lambda r, x: r.to_score("high", start_s=x),
    "drawn time": lambda r, x: r.draw_pitch("high", [0.5, x], [440, 450]),
    "drawn pitch": lambda r, x: r.draw_pitch("high", [0.5, 1], [440, x]),
    "added start": lambda r, x: r.add_note("high", x, 2, 60),
    "added end": lambda r, x: r.add_note("high", 1, x, 60),
    "added key": lambda r, x: r.add_note("high", 1, 2, x),
    "split_note": lambda r, x: r.split_note("high", 1, x),
    "join_notes": lambda r, x: r.join_notes("high", [1, x]),
    "boundary's start": lambda r, x: r.move_boundary("high", 3, start_s=x),
    "boundary's end": lambda r, x: r.move_boundary("high", 3, end_s=x),
    "give_note": lambda r, x: r.give_note("high", x, "low"),
    "refit": lambda r, x: r.refit(x, 4),
    "set_reference": lambda r, x: r.set_reference(x),
    "most_out_of_tune": lambda r, x: r.most_out_of_tune(x),
    "most_out_of_time": lambda r, x: r.most_out_of_time(x),
    "tempo": lambda r, x: r.rhythm(tempo=x),
    "beats in a bar": lambda r, x: r.rhythm(metre=f"{x}/4"),
    "beat": lambda r, x: r.rhythm(metre=f"4/{x}"),
    "key": lambda r, x: r.rhythm(key=x),
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("argument", BY_NUMBER)
def test_a_huge_or_undefined_number_is_refused_in_one_line(lesson, argument):
    result = lesson.copy()
    for number in (1e308, -1e308, math.inf, -math.inf, math.nan, 2**63, 10**400):
        with pytest.raises(InputError, match=r"\A[^\n]+; [^\n]+\Z"):
            BY_NUMBER[argument](result, number)
    assert not result.can_undo


def test_a_range_may_end_at_any_time_after_the_recording(lesson):
    for end_s in (99_999, 1e308, math.inf, 10**400):
        result = lesson.copy().edit("high", start_s=3, end_s=end_s, mute=True)
        assert [row["velocity"] for row in result.note_table("high", 3, end_s)] == [0]
    for end_s in (math.nan, -math.inf, -(10**400)):
        with pytest.raises(InputError, match="give a time after 3 s"):
            lesson.copy().edit("high", start_s=3, end_s=end_s, mute=True)
