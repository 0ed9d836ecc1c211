"""The studio's command, when its terminal is closed or its process is killed."""

import os
import signal
import subprocess
import sys
import time
from contextlib import contextmanager

import mido
import pytest
from test_studio_routes import Page, first_key

pty = pytest.importorskip("pty")


def midi_key(folder):
    return next(m.note for m in mido.MidiFile(folder / "notes.mid").tracks[1] if m.type == "note_on")


@contextmanager
def in_a_terminal(folder):
    """Give the process, its page, and the terminal's own end, whose closing is that of its window."""
    window, terminal = pty.openpty()
    start = (
        "import os, runpy, signal; os.login_tty(0); "
        "signal.signal(signal.SIGHUP, signal.SIG_DFL); "  # The tests may have been started with `nohup`.
        "runpy.run_module('hybrid_umss', run_name='__main__')"
    )
    command = [sys.executable, "-c", start, "studio", folder, "--no-browser"]
    streams = dict.fromkeys(("stdin", "stdout", "stderr"), terminal)
    with subprocess.Popen(command, **streams) as process, os.fdopen(window, errors="replace") as screen:
        os.close(terminal)
        try:
            with Page(next(word for line in screen for word in line.split() if "://" in word)) as page:
                yield process, page, screen
        finally:
            process.kill()


def test_closing_the_terminal_saves_the_last_edit_and_the_derived_files(result_copy):
    key, report = first_key(result_copy), (result_copy / "report.html").read_bytes()
    with in_a_terminal(result_copy) as (process, page, screen):
        assert page.edit(transpose=2).is_success
        screen.close()
        process.send_signal(signal.SIGHUP)  # A shell passes the terminal's signal on, so it comes twice.
        assert process.wait(120) == 0
    assert midi_key(result_copy) == key + 2 and (result_copy / "report.html").read_bytes() != report


def test_after_a_kill_the_next_opening_brings_the_midi_up_to_date(result_copy):
    key = first_key(result_copy)
    with in_a_terminal(result_copy) as (_, page, _):
        assert page.edit(transpose=2).is_success
        while page.state()["unsaved"]:
            time.sleep(0.1)
    assert midi_key(result_copy) == key
    with in_a_terminal(result_copy):
        assert midi_key(result_copy) == key + 2
