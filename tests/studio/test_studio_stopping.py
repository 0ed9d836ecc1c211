"""The studio's command, when it is stopped at work, its terminal is closed or its process is killed."""

import os
import signal
import socket
import subprocess
import sys
import threading
import time
from contextlib import closing, contextmanager
from urllib.parse import urlsplit

import mido
import pytest
from band_helpers import band_result
from test_studio_routes import Page, first_key

from hybrid_umss.studio import playback, server
from hybrid_umss.studio.session import Session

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


def test_stopping_waits_for_a_fit_and_not_for_a_stalled_upload(tmp_path, monkeypatch, caplog):
    began, ended = threading.Event(), threading.Event()
    monkeypatch.setattr(server, "GRACE_S", 0)
    monkeypatch.setattr(playback, "prepare", lambda *_: (began.set(), time.sleep(1), ended.set()))
    band_result().save(tmp_path / "band")
    with closing(Session(tmp_path / "band")) as session, socket.socket() as upload, socket.socket() as fit:
        with server.serving(session) as address:
            at = urlsplit(address)
            headers = f"HTTP/1.1\r\nHost: {at.netloc}\r\nOrigin: http://{at.netloc}\r\n"
            for connection, request in (
                (upload, f"POST /api/clip?name=a.wav {headers}Content-Length: 99\r\n\r\nRIFF"),
                (fit, f"GET /api/prepare?source=0&note=1 {headers}\r\n"),
            ):
                connection.connect((at.hostname, at.port))
                connection.sendall(request.encode())
            assert began.wait(60)
        assert ended.is_set() and not caplog.records
