"""A band with no melody player, as a user works it in real Chromium."""

import pytest
from band_helpers import PIANO, band_result, rows
from edit_helpers import band_db, hz, passage
from playwright.sync_api import expect

import hybrid_umss
from tests.studio.page_helpers import PLACE, STORE, drag, press, saved

NOTES = """async () => {
  await (await import("/page/queue.js")).changesDone();
  const { notes } = (await import("/page/store.js")).store.roll.sources[0];
  return notes.map(({ number, start, end, key }) => [number, start, end, key]);
}"""


def shown(page):
    """Return the piano's (start, end, key) by number, once the page's changes are made."""
    return {number: tuple(row) for number, *row in page.evaluate(NOTES)}


def offered(page):
    return [slider.get_attribute("name") for slider in page.locator("#rack [type=range]:visible").all()]


def test_a_piano_is_edited_by_note_and_by_chord_and_the_drums_by_range(studio, tmp_path):
    (band := band_result()).save(tmp_path / "band")
    page, played = studio(tmp_path / "band"), rows(band)
    chips, size = page.locator("#chosen-edits li"), page.locator("#roll").bounding_box()
    drag(page, (1, 64), (1, 63))
    assert shown(page) == played | {2: (*PIANO[1][:2], 63)}
    expect(chips).to_have_text(["\N{MINUS SIGN}1 st"])
    page.wait_for_function("() => played.length", polling=100)
    assert offered(page) == ["transpose", "move", "stretch", "gain"]
    expect(page.get_by_label("Draw a pitch curve")).to_be_hidden()
    page.keyboard.press("t")
    expect(page.locator("#toast")).to_have_text("“Pull fully in tune” does not apply to piano.")

    page.mouse.dblclick(*page.evaluate(PLACE, [1, 48]))
    expect(page.locator("#chosen-facts")).to_have_text("piano: C3 E♭4 G4")
    drag(page, (1.385, 48), (0.985, 48))
    assert [shown(page)[number][1] for number in (1, 2, 3, 4)] == pytest.approx([1, 1, 1, 2.1], abs=0.02)
    page.keyboard.press("r")
    assert shown(page) == played
    press(page, "ArrowRight", "Delete", "4")
    drag(page, (3.1, 60), (3.4, 60))
    assert shown(page).keys() == {1, 2, 3, 5, 6, 7} and shown(page)[7] == pytest.approx(
        (3.1, 3.4, 60), abs=0.02
    )

    page.locator("#tracks .name", has_text="drums").click()
    page.keyboard.press("2")
    drag(page, (1, 60), (2, 60))
    assert offered(page) == ["gain"] and page.locator("#roll").bounding_box() == size
    assert page.locator("#rack button:visible").all_inner_texts() == [
        *("Whole part", "Mute", "Reset", "Before and after", "Back to the first fit")
    ]
    page.keyboard.press("0")
    expect(chips).to_have_text(["muted"])
    press(page, "n", "ControlOrMeta+a")
    expect(page.locator("#chosen-name")).to_have_text("rest")
    expect(chips).to_have_text(["As played"])


def test_a_phone_takes_a_chord_and_renames_and_exchanges_a_source(studio, tmp_path):
    band_result().save(tmp_path / "band")
    page = studio(tmp_path / "band", width=390)
    page.touchscreen.tap(*page.evaluate(PLACE, [1, 48]))
    page.get_by_role("button", name="Chord", exact=True).tap()
    expect(page.locator("#chosen-name")).to_have_text("3 notes")

    page.locator("#tabs").get_by_text("Players").tap()
    page.get_by_label("solo guitar").tap()
    page.locator("#tracks .name", has_text="guitar").tap()
    page.get_by_label("Rename guitar").tap()
    page.fill("#naming [name=called]", "piano")
    page.select_option("#naming [name=plays]", "bass guitar")
    page.get_by_role("button", name="Apply").tap()
    expect(page.locator("#naming-error")).to_contain_text("piano")
    page.fill("#naming [name=called]", "Ben")
    page.keyboard.press("Enter")
    expect(page.locator("#tracks .name")).to_have_text(["piano", "Ben", "drums", "rest"])
    expect(page.get_by_label("solo Ben")).to_have_attribute("aria-pressed", "true")
    assert page.evaluate(STORE, "tracks")[1]["instrument"] == "bass_guitar"

    page.locator("#tabs").get_by_text("Correct").tap()
    page.get_by_role("button", name="Whole part").tap()
    page.select_option("#exchange", "piano")
    assert [key for *_, key in shown(page).values()] == [45, 57]


def test_a_missed_note_is_added_and_refitted_and_another_is_given_away(studio, tmp_path):
    def level_db(result, stem, start_s, end_s, key):
        return band_db(passage(result.stems[stem][:], start_s, end_s), hz(key - 0.5), hz(key + 0.5))

    folder, missed = tmp_path / "band", (3.0, 3.4, 62)
    (band := band_result(unheard=[missed])).save(folder)
    page = studio(folder)
    page.keyboard.press("4")
    drag(page, (3.0, 62), (3.4, 62))
    expect(page.locator("#chosen-edits li")).to_have_text(["added"])
    result = saved(page, folder, lambda: page.keyboard.press("f"))
    assert rows(result)[7] == pytest.approx(missed, abs=0.02) and not result.edited("piano").any()
    assert level_db(result, "rest", *missed) < level_db(band, "rest", *missed) - 10
    expect(page.locator("#chosen-edits li")).to_have_text(["As played"])

    page.keyboard.press("1")
    page.mouse.click(*page.evaluate(PLACE, [2.6, 65]))
    result = saved(page, folder, lambda: page.select_option("#give", "guitar"))
    assert 5 not in shown(page) and rows(result, "guitar")[3] == PIANO[4]
    assert level_db(result, "guitar", *PIANO[4]) == pytest.approx(level_db(band, "piano", *PIANO[4]), abs=2)
    expect(page.locator("#chosen-facts")).to_contain_text("guitar, note 3")


def test_a_piano_is_named_on_the_start_page_and_fitted_alone(studio, examples, tmp_path):
    page = studio(output=tmp_path / "out")
    with page.expect_file_chooser() as chooser:
        page.click("#browse")
    chooser.value.set_files(examples.parent / "tests" / "fixtures" / "band" / "piano.flac")
    for instrument in ("guitar", "piano", "guitar"):
        page.click(f"#instruments [value={instrument}]")
    expect(page.locator("#players .name")).to_have_text(["piano"])
    expect(page.locator("#settings [name=accompanied]")).to_be_disabled()
    page.click("#fit")
    expect(page.locator("#tracks .name")).to_have_text(["piano", "rest"])
    expect(page.locator("#lesson")).to_be_hidden()
    assert shown(page).keys() == rows(hybrid_umss.load(tmp_path / "out")).keys() and len(shown(page)) > 16
