"""A studio with its page open in Chromium."""

import shutil
from contextlib import ExitStack

import pytest
from playwright.sync_api import expect, sync_playwright

from hybrid_umss.studio.server import serving
from hybrid_umss.studio.session import Session

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
PATIENCE_MS = 60_000
expect.set_options(timeout=PATIENCE_MS)

# Keeps every block that the page hands to the audio output, and the faders that it goes through.
LISTEN = """
window.played = [];
const { start } = AudioBufferSourceNode.prototype, { setTargetAtTime } = AudioParam.prototype;
AudioBufferSourceNode.prototype.start = function (...times) {
  played.push(this.buffer);
  start.apply(this, times);
};
AudioParam.prototype.setTargetAtTime = function (value, ...more) {
  window.gains = [...(window.gains ?? []), value];
  setTargetAtTime.call(this, value, ...more);
};
"""


@pytest.fixture(scope="module")
def chromium():
    if CHROMIUM is None:
        pytest.skip("needs chromium on PATH")
    with sync_playwright() as playwright:
        microphone = ["--use-fake-device-for-media-stream", "--use-fake-ui-for-media-stream"]
        yield playwright.chromium.launch(executable_path=CHROMIUM, args=["--disable-gpu", *microphone])


@pytest.fixture
def studio(chromium):
    """Opens a page on a new studio. A script error, or a request to anywhere else, fails the test."""
    faults = []
    with ExitStack() as stack:

        def start(folder=None, output=None, width=1200):
            session = Session(folder, output, "cpu")
            stack.callback(session.close)
            address = stack.enter_context(serving(session))
            screen = {"viewport": {"width": width, "height": 700}, "has_touch": width < 1000}
            tabs = stack.enter_context(chromium.new_context(**screen))
            tabs.set_default_timeout(PATIENCE_MS)
            tabs.on("weberror", lambda fault: faults.append(fault.error))
            tabs.on("request", lambda sent: sent.url.startswith(address) or faults.append(sent.url))
            tabs.add_init_script(LISTEN)
            page = tabs.new_page()
            page.goto(address)
            page.wait_for_selector("#rack" if folder else "#dropzone")
            return page

        yield start
    assert not faults
