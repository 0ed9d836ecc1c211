"""Who gets a key in the studio's page."""

from tests.studio.page_helpers import STORE


def test_space_plays_straight_after_a_click_however_late_the_timers_are(studio, result_copy):
    """A browser that is busy hands the page its keys before it runs the page's timers."""
    page = studio(result_copy)
    page.evaluate("() => { window.setTimeout = () => 0; }")
    for control in ("[data-command=original]", "#tracks .solo", "#similar", "label:has(#similar)"):
        page.locator(control).first.click()
        for playing in (True, False):
            page.keyboard.press("Space")
            assert page.evaluate(STORE, "playing") == playing, control
