"""How soon an edit or a refit is heard in the studio, in real Chromium, on a long piece."""

import math
import shutil
import statistics
import tempfile
import time
from dataclasses import replace
from pathlib import Path

import click
import numpy as np
import soundfile
from playwright.sync_api import Page, sync_playwright

import hybrid_umss
from benchmarks.options import PATH, ROOT
from hybrid_umss.audio import LazySamples, Recording, Samples
from hybrid_umss.controls import Analysis, Line, Source
from hybrid_umss.dsp.resample import resample
from hybrid_umss.editing.state import kind_of
from hybrid_umss.frames import FRAME_S, HOP, RATE, frame_count
from hybrid_umss.io.audio.write import Encoding
from hybrid_umss.io.results.controls_csv import write_controls
from hybrid_umss.io.results.record import Stored
from hybrid_umss.io.results.write import writing_result
from hybrid_umss.result import Result
from hybrid_umss.studio.server import serving
from hybrid_umss.studio.session import Session

EXAMPLES = ROOT / "examples"
PIANO = ROOT / "tests" / "fixtures" / "band" / "piano.flac"
KINDS = {"lines": "A melody player's notes", "struck": "A piano's or a guitar's notes"}
LEAD_IN_S = 0.05  # An audition starts this long before its note.

# This script records when the first audio block that was requested after the edit's reply will sound.
STOPWATCH = """
let released, answered, asked;
addEventListener("pointerup", (event) => {
  released = event.timeStamp;
  answered = asked = window.heard = null;
}, true);
const { fetch } = window, { start } = AudioBufferSourceNode.prototype;
window.fetch = async (url, options) => {
  if (url.endsWith("/refit")) [released, answered, asked, window.heard] = [performance.now()];
  if (answered && url.includes("/audio")) asked = true;
  const response = await fetch(url, options);
  if (url.endsWith("/edit")) answered = response.ok;
  if (url.endsWith("/refit")) answered = response.ok;
  return response;
};
AudioBufferSourceNode.prototype.start = function (when, ...more) {
  const { currentTime, baseLatency, outputLatency } = this.context;
  const wait = when - currentTime + baseLatency + outputLatency;
  if (asked) window.heard ??= (performance.now() - released) / 1000 + wait;
  start.call(this, when, ...more);
};
"""
FIND_NOTE = """async ([time, kind]) => {
  const names = ["store", "view", "sync", "transport"];
  const modules = await Promise.all(names.map((name) => import(`/page/${name}.js`)));
  const { store, update, geometry, setView, rollUpToDate, seek } = Object.assign({}, ...modules);
  setView({ start: time - 4 });
  await rollUpToDate();
  const sources = store.roll.sources.filter((_, source) => store.tracks[source].kind === kind);
  const note = sources[Math.round(time) % sources.length].notes.find((n) => n.start > time);
  update({ active: note.source });  // Its notes are then on top of another player's.
  seek(note.start - 0.5);
  const g = geometry(), box = document.querySelector("#roll").getBoundingClientRect();
  return [box.x + g.x((note.start + note.end) / 2), box.y + g.y(note.key), g.perKey];
}"""


def example(with_piano: bool) -> Result:
    """Fit the example duet in 48 kHz stereo, alone or over the tests' piano."""
    stereo = resample(*soundfile.read(EXAMPLES / "duet.flac", dtype="float32"), 48_000)[:, None] * [1, 0.7]
    if with_piano:
        piano = resample(*soundfile.read(PIANO, dtype="float32"), 48_000)
        stereo += np.resize(piano, len(stereo))[:, None] * [0.7, 1]
    queries = [EXAMPLES / "violin.flac", EXAMPLES / "clarinet.flac"]
    return hybrid_umss.fit(np.float32(stereo), 48_000, queries=queries, instruments=["piano"] * with_piano)


def write_repeated(result: Result, seconds: float, folder: Path) -> None:
    """Write a looped result, with only the files that the studio reads: stems, fit and CSV files."""
    step = RATE // math.gcd(RATE, HOP * result.rate)  # Every `step`th frame falls exactly on a sample.
    period = (frame_count(result.length, result.rate) - 1) // step * step
    length = round(seconds * result.rate)
    turn, frames = np.divmod(np.arange(frame_count(length, result.rate)), period)

    def audio(samples: Samples) -> Samples:
        once = samples[: period * HOP * result.rate // RATE]
        return LazySamples(length, result.channels, lambda a, b: once.take(np.arange(a, b) % len(once), 0))

    def repeated(source: Source) -> Source:
        count = max((note.number for note in source.notes), default=0)
        notes = tuple(
            replace(n, start_s=n.start_s + shift, end_s=n.end_s + shift, number=n.number + i * count)
            for i, shift in enumerate(np.arange(0, seconds, period * FRAME_S).tolist())
            for n in source.notes
            if n.start_s + shift < seconds
        )
        if source.fitted is None:
            return replace(source, notes=notes, stem=audio(source.stem))
        fitted = source.fitted.rows(frames)
        fitted.note[:] += (fitted.note > 0) * turn * count
        detail = replace(source.detail, **{name: rows[frames] for name, rows in vars(source.detail).items()})
        return Source.of_lines(
            source.name, source.program, [Line(notes, audio(source.stem), fitted, detail, room=source.room)]
        )

    analysis = Analysis(tuple(map(repeated, result.sources)), result.tuning_hz, result.room)
    recording = Recording(audio(result.recording.samples), result.rate)
    decoder = result.decoder.state_dict() if result.controls else {}
    weights = {name: values.numpy() for name, values in decoder.items()}
    layout = result.rate, result.channels, length
    stored = Stored(analysis, result.origin, *layout, recording, weights, Encoding())
    with writing_result(folder, stored, overwrite=False) as (stage, _):
        (stage / "controls").mkdir()
        for source in (source for source in analysis.sources if source.fitted):
            write_controls(stage / "controls" / f"{source.name}.csv", source.fitted)


def time_edit(page: Page, kind: str, at_s: float, playing: bool) -> tuple[float, float]:
    """Drag a note. Return the seconds until it is heard, and the server's processor time meanwhile."""
    x, y, key_px = page.evaluate(FIND_NOTE, [at_s, kind])
    page.wait_for_timeout(400)  # A user would look before dragging.
    if playing:
        page.keyboard.press("Space")
    page.mouse.move(x, y)
    page.mouse.down()
    page.mouse.move(x, y - 2 * key_px)
    page.wait_for_timeout(200)
    before = time.process_time()
    page.mouse.up()
    heard = page.wait_for_function("() => window.heard", polling=10).json_value()
    cpu = time.process_time() - before
    if playing:
        page.keyboard.press("Space")
    page.get_by_text("Saved", exact=True).wait_for()
    return heard + LEAD_IN_S * (not playing), cpu


def time_refit(page: Page, session: Session, at_s: float) -> tuple[float, float, float, float]:
    """Refit a note. Return the seconds until it is heard and saved, and the CPU time to fit and to save."""
    x, y, _ = page.evaluate(FIND_NOTE, [at_s, "lines"])
    page.mouse.click(x, y)
    page.wait_for_timeout(1500)  # Wait for the spectrogram's tiles.
    revision, began, before = session.open.revision, time.perf_counter(), time.process_time()
    page.keyboard.press("f")
    while session.open.revision == revision:
        time.sleep(0.01)
    fitted = time.process_time()
    while session.open.unsaved:
        time.sleep(0.01)
    saved, saving = time.perf_counter() - began, time.process_time() - fitted
    heard = page.wait_for_function("() => window.heard", polling=10).json_value()
    return heard + LEAD_IN_S, saved, fitted - before, saving


def measure(folder: Path, kind: str, seconds: float, edits: int) -> None:
    began, cpu = time.perf_counter(), time.process_time()
    session = Session(folder)
    print(f"open      {time.perf_counter() - began:.2f} s (processor {time.process_time() - cpu:.2f} s)")
    with serving(session) as address, sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=["--disable-gpu"])
        page = browser.new_page(viewport={"width": 1440, "height": 860})
        page.set_default_timeout(120_000)
        page.add_init_script(STOPWATCH)
        page.goto(address)
        page.wait_for_selector("#rack")
        page.locator("[data-command=click]:enabled").wait_for()  # The page has its bars, and so is loaded.
        for playing, share in ((False, 0.3), (True, 0.6)):
            runs = [time_edit(page, kind, share * seconds + 3 * i, playing) for i in range(edits)]
            heard, cpus = zip(*runs, strict=True)
            print(
                f"{'playing' if playing else 'stopped'}   heard after {statistics.median(heard):.3f} s "
                f"(median of {edits}), {max(heard):.3f} s at worst; server's processor "
                f"{statistics.median(cpus):.3f} s, {max(cpus):.3f} s at worst"
            )
        refits = [time_refit(page, session, 0.1 * seconds + 5 * i) for i in range(edits) if kind == "lines"]
        for label, average in (("median", np.median), ("worst", np.max)) if refits else ():
            print(
                "refit     heard after {:.2f} s, saved after {:.2f} s; server's processor {:.2f} s to fit "
                "and {:.2f} s from then on ({})".format(*average(refits, axis=0), label)
            )
        heap = page.evaluate("() => performance.memory.usedJSHeapSize")
        print(f"page      {heap / 1e6:.0f} MB of script memory")


@click.command()
@click.argument("folder", metavar="[RESULT]", type=PATH, required=False)
@click.option("--minutes", default=3.0, help="The length that RESULT is repeated to.")
@click.option("--edits", default=8, help="The number of edits of each kind.")
@click.option("--only", type=click.Choice(list(KINDS)), help="Drag only melody notes, or only struck ones.")
def main(folder: Path | None, minutes: float, edits: int, only: str | None) -> None:
    """Drag notes of RESULT up a whole tone: those of its melody players, and then those of its piano.

    By default it is a fit of the example duet in 48 kHz stereo, and then of the duet with a piano.
    An edit's time runs from the release of the mouse button:

    \b
    stopped  until the note's first sample leaves the audio output, as the browser schedules it
    playing  until playback has gone over to audio that was rendered after the edit
    refit    from the key F on a melody note, until that is heard, and until the stems and the fit are saved
    """
    for kind in [only] if only else KINDS:
        result = hybrid_umss.load(folder) if folder else example(with_piano=kind == "struck")
        if all(kind_of(result, source.name) != kind for source in result.sources):
            print(f"{KINDS[kind]}: the result has none")
            continue
        print(f"{KINDS[kind]}: {minutes:g} minutes, {result.rate} Hz, {result.channels} channels")
        with tempfile.TemporaryDirectory() as scratch:
            write_repeated(result, 60 * minutes, Path(scratch, "long"))
            measure(Path(scratch, "long"), kind, 60 * minutes, edits)
