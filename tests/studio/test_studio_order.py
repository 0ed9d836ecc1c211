"""Edits that wait their turn, what they apply to, and whose edits Undo takes back."""

import numpy as np
import pytest
import soundfile
from playwright.sync_api import expect

import hybrid_umss
from tests.studio.page_helpers import (
    STORE,
    drag,
    keys_of,
    longest_note,
    press,
    saved,
    select,
    settled,
    slow_server,
)

UNDO, REDO = "ControlOrMeta+z", "ControlOrMeta+Shift+z"


@pytest.fixture
def note(result):
    return longest_note(result)[0]


@pytest.fixture
def page(studio, result_copy, note):
    """The page, with `note` selected."""
    select(page := studio(result_copy), note)
    return page


def test_an_export_holds_the_edits_that_were_still_on_their_way(page, result, note):
    with page.expect_download() as download, slow_server(page):
        press(page, "ArrowUp", "ArrowUp", "ControlOrMeta+e")
        page.click("#export .primary")
        said = page.text_content("#saved")
    audio, _ = soundfile.read(download.value.path(), always_2d=True)
    for _ in range(2):
        result.edit("violin", note=note.number, transpose=1)
    assert np.abs(audio - result.render()).max() < 1e-4
    assert said == "Saving…"


def test_nothing_is_exported_after_an_edit_that_is_refused(page):
    with slow_server(page):
        press(page, *["Shift+ArrowUp"] * 9, "ControlOrMeta+e")
        page.click("#export .primary")
        expect(page.locator("#working")).to_contain_text("Finishing your edits")
    expect(page.get_by_text("Stopped, as an edit was refused")).to_be_visible()
    assert page.evaluate(STORE, "session")["job"] is None


def test_leaving_waits_for_the_edits(page, result_copy, note):
    with slow_server(page):
        press(page, "ArrowUp", "ArrowUp")
        page.get_by_label("Back to the start page").click()
    expect(page.locator("#dropzone")).to_be_visible()
    assert keys_of(hybrid_umss.load(result_copy))[note.number] == note.midi + 2


def test_closing_the_tab_asks_while_edits_wait(page, result_copy):
    asks = "() => !dispatchEvent(new Event('beforeunload', { cancelable: true }))"
    with slow_server(page):
        press(page, "ArrowUp", "ArrowUp")
        assert page.evaluate(asks)
    settled(page, result_copy)
    assert not page.evaluate(asks)


def test_before_and_after_waits_for_the_edit(page):
    with page.expect_request("**/audio?*original=true*"), slow_server(page):
        press(page, "ArrowUp", "c")
        assert page.evaluate(STORE, "comparing") is None


def test_keys_that_are_typed_ahead_act_on_what_the_earlier_ones_leave(page, result, result_copy, note):
    with slow_server(page):
        press(page, "ArrowUp", UNDO)
    assert not settled(page, result_copy).edited("violin").any()
    with slow_server(page):
        press(page, "x", "ArrowUp")
    keys = keys_of(settled(page, result_copy))
    [later] = keys.keys() - keys_of(result).keys()
    assert keys == keys_of(result) | {later: note.midi + 1}


def test_a_slider_that_is_moved_twice_is_one_edit_though_the_selection_has_moved_on(page, result_copy, note):
    page.focus("#rack [name=transpose]")
    with slow_server(page):
        press(page, "ArrowRight", "ArrowRight", "Escape", "ArrowRight")
    assert keys_of(settled(page, result_copy))[note.number] == note.midi + 2


@pytest.mark.parametrize("marked", [("ControlOrMeta+a",), ("ControlOrMeta+a", "l")], ids=["part", "loop"])
def test_a_key_never_falls_through_from_a_note_to_the_marked_range(page, result, result_copy, note, marked):
    press(page, *marked)
    select(page, note)
    saved(page, result_copy, lambda: press(page, "Delete"))
    press(page, "Delete", "ArrowUp")
    others = {number: key for number, key in keys_of(result).items() if number != note.number}
    assert keys_of(settled(page, result_copy)) == others
    press(page, UNDO, "ArrowUp")
    assert keys_of(settled(page, result_copy)) == others | {note.number: note.midi + 1}

    press(page, UNDO, "4")
    saved(page, result_copy, lambda: drag(page, (1, note.midi - 3), (1.3, note.midi - 3)))
    saved(page, result_copy, lambda: press(page, UNDO))
    press(page, "ArrowUp", "Delete")
    assert not settled(page, result_copy).edited("violin").any()


def test_deleted_notes_are_reset_or_refitted_and_those_between_them_stay(page, result, result_copy):
    first, _, third = result.notes("violin")[:3]
    select(page, first)
    page.keyboard.down("Shift")
    drag(page, ((third.start_s + third.end_s) / 2, third.midi))
    page.keyboard.up("Shift")
    saved(page, result_copy, lambda: press(page, "Delete"))
    press(page, "Delete")
    assert keys_of(result).keys() - keys_of(settled(page, result_copy)).keys() == {first.number, third.number}
    assert keys_of(saved(page, result_copy, page.locator("[data-command=reset]").click)) == keys_of(result)

    select(page, first)
    with slow_server(page):
        press(page, "Delete", "f")
    refitted = settled(page, result_copy)
    assert len(refitted.sources[0].notes) == len(result.notes("violin")) - 1
    assert not refitted.edited("violin").any()


def test_undo_asks_before_it_takes_back_a_change_from_elsewhere(page, result, result_copy, note):
    saved(page, result_copy, lambda: press(page, "ArrowUp"))
    other, under = page.context.new_page(), result.notes("clarinet")[0]
    other.goto(page.url)
    other.wait_for_selector("#rack")
    select(other, under)
    saved(other, result_copy, lambda: press(other, "ArrowDown"))
    page.reload()
    page.wait_for_selector("#rack")
    press(page, UNDO, UNDO)
    expect(page.locator("#question")).to_contain_text("The last change of clarinet from")
    expect(page.locator("#question")).to_contain_text("in another tab")
    press(page, "Enter")
    assert keys_of(settled(page, result_copy), "clarinet")[under.number] == under.midi - 1
    press(page, UNDO)
    page.get_by_role("button", name="Undo it").click()
    assert not settled(page, result_copy).edited("clarinet").any()
    press(page, UNDO)
    assert not settled(page, result_copy).edited("violin").any()  # its own edit, from before the reload
    press(page, REDO)

    settled(page, result_copy).edit("clarinet", transpose=5).save_edits(controls_only=True)
    expect(page.locator("#toast")).to_contain_text("clarinet.csv")
    press(page, UNDO)
    expect(page.locator("#question")).to_contain_text("outside the studio")


def test_what_an_edit_covers_is_said_and_outlasts_the_next_key(page, result, result_copy, note):
    after, warnings = result.notes("violin")[note.number], page.locator("#warnings")
    press(page, *["Shift+ArrowRight"] * 12, "ArrowUp")
    settled(page, result_copy)
    assert f"loses part of 1 note under the moved ones ({after.number})" in warnings.text_content()
    saved(page, result_copy, lambda: press(page, "r"))
    expect(warnings).to_be_empty()
    press(page, "e")
    expect(warnings).to_contain_text("under the new one")
