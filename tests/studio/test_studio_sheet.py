"""The studio shows the score's own page, take by take, and exports it with its marks."""

from dataclasses import replace

from band_helpers import band_result
from playwright.sync_api import expect

from hybrid_umss import Result
from tests.own_page_helpers import MARKUP, own_lesson


def test_the_scores_page_is_turned_take_by_take_and_exported(studio, tmp_path):
    stored = own_lesson()._stored
    score = replace(stored.analysis.score, passages_s=((0, 2.8), (2.8, 5)), takes=(1, 2))
    Result(replace(stored, analysis=replace(stored.analysis, score=score))).save(tmp_path / "lesson")
    page = studio(tmp_path / "lesson")
    expect(page.locator("#sheet-title")).to_have_text("high, as written · take 1 · line 1 of 2")
    assert MARKUP in page.locator("#sheet .music text").all_text_contents()
    expect(page.locator("#findings h2").nth(1)).to_have_text("Mistakes in take 2")
    page.click("#sheet-on")
    expect(page.locator("#sheet .mark text")).to_have_text(["played E5"])
    page.locator("[data-command=export]").first.click()
    page.select_option("#export [name=format]", "marked")
    with page.expect_download() as download:
        page.click("#export .primary")
    text = download.value.path().read_text(encoding="utf-8")
    assert download.value.suggested_filename.endswith("-marked.musicxml")
    assert all(f">{words}</words>" in text for words in ("Take 2", "played E5", "missed"))


def test_a_pianos_two_staves_leave_room_for_the_roll_on_a_laptop(studio, tmp_path):
    band_result().save(tmp_path / "band")
    page = studio(tmp_path / "band")
    page.keyboard.press("v")
    page.wait_for_selector("#sheet.grand .music")
    assert page.locator("#roll").bounding_box()["height"] > page.locator("#sheet").bounding_box()["height"]
