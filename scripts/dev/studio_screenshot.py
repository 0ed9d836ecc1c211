"""Make docs/studio.png: the example duet in the studio, with one note dragged up a third."""

import io
import shutil
import tempfile
from pathlib import Path

from PIL import Image
from playwright.sync_api import sync_playwright

import hybrid_umss
from hybrid_umss.studio.server import serving
from hybrid_umss.studio.session import Session

ROOT = Path(__file__).resolve().parents[2]
EXAMPLES = ROOT / "examples"
NOTE_AT_S, SEMITONES = 4.6, 4
FIND_NOTE = """async (time) => {
  const modules = await Promise.all(["store", "view", "sync"].map((name) => import(`/page/${name}.js`)));
  const { store, geometry, rollUpToDate } = Object.assign({}, ...modules);
  await rollUpToDate();
  const note = store.roll.sources[1].notes.find((note) => note.end > time);
  const g = geometry(), box = document.querySelector("#roll").getBoundingClientRect();
  return [box.x + g.x((note.start + note.end) / 2), box.y + g.y(note.key), g.perKey];
}"""


def screenshot(folder: Path) -> bytes:
    with serving(Session(folder)) as address, sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=["--disable-gpu"])
        page = browser.new_page(viewport={"width": 1400, "height": 820})
        page.goto(address)
        page.wait_for_selector("#rack")
        x, y, key_px = page.evaluate(FIND_NOTE, NOTE_AT_S)
        page.mouse.move(x, y)
        page.mouse.down()
        page.mouse.move(x, y - SEMITONES * key_px)
        page.mouse.up()
        page.wait_for_timeout(4000)  # Wait for the tiles, and for the edit to be played.
        page.get_by_text("Saved", exact=True).wait_for()
        page.mouse.move(x + 1, y - SEMITONES * key_px)
        page.keyboard.press(".")
        page.keyboard.press("Space")
        page.wait_for_timeout(700)
        return page.screenshot()


def main() -> None:
    with tempfile.TemporaryDirectory() as scratch:
        folder, queries = Path(scratch, "duet"), [EXAMPLES / "violin.flac", EXAMPLES / "clarinet.flac"]
        hybrid_umss.fit(EXAMPLES / "duet.flac", queries=queries, output=folder)
        picture = Image.open(io.BytesIO(screenshot(folder))).convert("RGB")
    small = picture.quantize(256, Image.Quantize.MAXCOVERAGE, kmeans=4, dither=Image.Dither.NONE)
    small.save(ROOT / "docs" / "studio.png", optimize=True)


if __name__ == "__main__":
    main()
