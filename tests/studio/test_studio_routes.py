"""The studio's server, over real HTTP on loopback."""

import io
import json
import shutil
import signal
import subprocess
import sys
import time
import zipfile
from contextlib import ExitStack

import httpx
import mido
import numpy as np
import pytest
import soundfile

import hybrid_umss
from hybrid_umss.errors import InputError, SetupError
from hybrid_umss.studio import routes, saving
from hybrid_umss.studio.server import serving
from hybrid_umss.studio.session import Session


class Page(httpx.Client):
    """Asks as the page does."""

    def __init__(self, address, session=None):
        super().__init__(
            base_url=address, headers={"Origin": address.rstrip("/")}, timeout=120, trust_env=False
        )
        self.session = session

    def state(self):
        return self.get("/api/state").json()

    def step(self, route, **body):
        return self.post(f"/api/{route}", json={"revision": self.state()["revision"], **body})

    def edit(self, source=0, amend=False, **changes):
        target = {"source": source, "note": self.notes(source)[0]["number"]}
        return self.step("edit", targets=[target], changes=changes, amend=amend)

    def notes(self, source, start_s=0, end_s=9):
        roll = self.get("/api/roll", params={"start_s": start_s, "end_s": end_s, "points": 100})
        return roll.json()["sources"][source]["notes"]

    def finish(self, response):
        assert response.is_success, response.text
        while (job := self.state()["job"])["running"]:
            time.sleep(0.1)
        return job

    def export(self, **options):
        job = self.finish(self.post("/api/export", json=options))
        assert "error" not in job, job
        return io.BytesIO(self.get("/api/export").content)


@pytest.fixture
def studio(monkeypatch):
    """Starts a studio that saves only when the test says so."""
    monkeypatch.setattr(saving, "PAUSE_S", 3600)
    with ExitStack() as stack:

        def start(folder=None):
            session = Session(folder)
            stack.callback(session.close)
            return stack.enter_context(Page(stack.enter_context(serving(session)), session))

        yield start


@pytest.fixture
def page(studio, result_copy):
    return studio(result_copy)


def first_key(folder, name="violin"):
    return hybrid_umss.load(folder).notes(name)[0].midi


def edit_outside(folder, name, semitones):
    result = hybrid_umss.load(folder)
    result.edit(name, transpose=semitones).save_edits(controls_only=True)


def test_other_sites_are_refused(page):
    edit = {"revision": 0, "targets": [{"source": 0}], "changes": {"mute": True}}
    for headers in (
        {"Host": "other.example", "Origin": "http://other.example"},
        {"Host": "localhost.other.example", "Origin": "http://localhost.other.example"},
        {"Origin": "http://other.example"},
        {"Origin": "http://127.0.0.1:1"},
        {"Origin": "null"},
        {"Sec-Fetch-Site": "cross-site"},
        {"Sec-Fetch-Site": "same-site"},
    ):
        assert page.get("/api/piece", headers=headers).status_code == 403, headers
        assert page.post("/api/edit", json=edit, headers=headers).status_code == 403, headers
    del page.headers["Origin"]
    assert page.post("/api/edit", json=edit).status_code == 403
    assert page.state()["revision"] == 0
    assert page.base_url.host == "127.0.0.1"
    assert "frame-ancestors 'none'" in page.get("/").headers["Content-Security-Policy"]


def test_no_request_reaches_a_file(page, duet):
    assert page.get("/page/main.js").headers["Content-Type"].startswith("text/javascript")
    for path in (
        "/page/..%2Froutes.py",
        "/page/%2e%2e",
        "/page/..%5Croutes.py",
        "/fit.json",
        "/docs",
        f"/page/{duet}",
    ):
        assert page.get(path).status_code == 404, path
    assert page.edit(timbre={"instrument": str(duet)}).status_code == 400
    assert page.post("/api/export", json={"format": "wav/../../x"}).status_code == 400


def test_a_link_out_of_the_result_is_refused(result_copy, tmp_path):
    stem = result_copy / "stems" / "violin.wav"
    stem.symlink_to(stem.rename(tmp_path / "elsewhere.wav"))
    with pytest.raises(InputError, match="leads out of the result"):
        Session(result_copy)


def test_uploads_are_checked_and_stay_in_scratch(studio, duet, monkeypatch):
    page = studio()
    job = page.finish(page.post("/api/recording", params={"name": "notes.wav"}, content=b"not audio" * 99))
    assert job["error"].startswith("notes.wav ")
    page.finish(page.post("/api/recording", params={"name": "../../up.flac"}, content=duet.read_bytes()))
    assert page.session.piece.path.name == "up.flac"
    assert page.session.piece.path.resolve().parents[1].name.startswith("hybrid-umss-")
    monkeypatch.setattr(routes, "UPLOAD_BYTES", 1000)
    for content in (bytes(1001), iter([bytes(600)] * 2)):  # with a stated length, and without
        assert "over the limit" in page.post("/api/recording?name=a.wav", content=content).json()["error"]


def test_blocks_join_to_what_render_gives(page, result):
    page.edit(transpose=2, breath_db=6)
    result.edit("violin", note=result.notes("violin")[0].number, transpose=2, breath_db=6)

    def played(original):
        queries = ({"first": first, "count": 7001, "original": original} for first in range(0, 35005, 7001))
        blocks = [np.frombuffer(page.get("/api/audio", params=query).content, "<f4") for query in queries]
        return np.concatenate([block.reshape(3, -1).sum(0) for block in blocks])

    assert np.abs(played(False) - result.render()[:35005, 0]).max() < 1e-4
    assert np.abs(played(True) - result.recording.samples[:35005][:, 0]).max() < 1e-6
    assert np.abs(played(True) - played(False)).max() > 0.01
    assert page.get("/api/audio", params={"first": result.length, "count": 1}).status_code == 400


def test_a_stretch_of_the_roll_has_whole_notes_with_their_confidence(studio, result_copy):
    manifest = json.loads((result_copy / "fit.json").read_text())
    stored = manifest["sources"][0]["notes"][2]
    stored["confidence"] = 0.25
    (result_copy / "fit.json").write_text(json.dumps(manifest))
    middle = (stored["start_s"] + stored["end_s"]) / 2
    [note] = studio(result_copy).notes(0, middle, middle + 0.01)
    assert (note["start"], note["end"], note["confidence"]) == (stored["start_s"], stored["end_s"], 0.25)


def test_a_gesture_is_one_step_or_none(page):
    before = [page.notes(source)[0] for source in (0, 1)]
    both = [{"source": source, "note": note["number"]} for source, note in enumerate(before)]
    assert page.step("edit", targets=[both[0], {"source": 1, "note": 999}], changes={"transpose": 1}).is_error
    assert page.step("edit", targets=both, changes={"transpose": 1}).is_success
    assert page.step("edit", targets=both, changes={"transpose": 3}, amend=True).is_success
    assert [page.notes(source)[0]["key"] - before[source]["key"] for source in (0, 1)] == [3, 3]
    assert "changed elsewhere" in page.post("/api/undo", json={"revision": 0}).json()["error"]
    page.step("undo")
    assert [page.notes(source)[0] for source in (0, 1)] == before
    assert not page.state()["can_undo"]


@pytest.mark.parametrize(("limit", "value", "kept"), [("UNDO_BYTES", 1, 1), ("UNDO_STEPS", 2, 2)])
def test_undo_keeps_to_its_limits(studio, result_copy, monkeypatch, limit, value, kept):
    monkeypatch.setattr(saving, limit, value)
    page, key = studio(result_copy), first_key(result_copy)
    for _ in range(3):
        page.edit(transpose=1)
    for _ in range(3):
        page.step("undo")
    assert page.notes(0)[0]["key"] == key + 3 - kept
    assert page.state()["revision"] == 3 + kept  # an undo with nothing to take back is no change


def test_a_timbre_is_taken_from_an_uploaded_clip(page, queries):
    assert "open a clip" in page.edit(timbre={}).json()["error"]
    job = page.finish(page.post("/api/clip?name=clip.wav", content=queries["clarinet"].read_bytes()))
    assert "error" not in job and page.edit(timbre={}).is_success
    listed = page.get("/api/edits", params={"source": 0, "note": page.notes(0)[0]["number"]})
    assert listed.json() == ["timbre 100%"]


def test_a_stroke_that_meets_no_note_is_no_step(page):
    page.edit(delete=True)
    assert (
        "plays no note there" in page.step("draw", source=0, points=[[0.45, 70], [0.5, 71]]).json()["error"]
    )
    assert page.state()["revision"] == 1


def test_a_csv_changed_outside_is_taken_in(page, result_copy):
    keys = [page.notes(source)[0]["key"] for source in (0, 1)]
    page.edit(0, transpose=1)
    edit_outside(result_copy, "clarinet", 5)
    theirs = (result_copy / "controls" / "clarinet.csv").stat().st_mtime_ns
    page.session.open.save()
    assert [page.notes(source)[0]["key"] for source in (0, 1)] == [keys[0] + 1, keys[1] + 5]
    assert "clarinet.csv" in page.state()["notice"]["text"]
    assert first_key(result_copy) == keys[0] + 1
    assert (result_copy / "controls" / "clarinet.csv").stat().st_mtime_ns == theirs
    page.step("undo")
    assert [page.notes(source)[0]["key"] for source in (0, 1)] == [keys[0] + 1, keys[1]]


def test_a_result_replaced_outside_is_opened_again(page, result, result_copy):
    piece, key = page.state()["piece"], first_key(result_copy)
    result.edit("violin", transpose=2).save(result_copy, overwrite=True)
    page.session.open.save()
    assert page.state()["piece"] != piece and page.state()["revision"] == 1
    assert page.notes(0)[0]["key"] == key + 2


@pytest.mark.parametrize(("keep", "shift"), [("file", 5), ("studio", 1)])
def test_the_user_settles_a_conflict(page, result_copy, keep, shift):
    key = first_key(result_copy)
    page.edit(transpose=1)
    edit_outside(result_copy, "violin", 5)
    page.session.open.save()
    assert page.state()["conflict"] and first_key(result_copy) == key + 5
    page.post("/api/settle", json={"keep": keep})
    page.session.open.save()
    assert first_key(result_copy) == page.notes(0)[0]["key"] == key + shift
    assert not page.state()["trouble"] and not page.state()["unsaved"]


def test_a_bad_csv_is_named_and_kept_and_so_are_the_edits(page, result_copy):
    table, key = result_copy / "controls" / "violin.csv", first_key(result_copy)
    table.write_text(broken := table.read_text().replace("\n0.016,", "\nsoon,"))
    page.session.open.save()
    assert "violin.csv" in page.state()["trouble"] and "time_s" in page.state()["trouble"]
    page.edit(transpose=1)
    assert "violin.csv.unsaved" in page.session.close()[-1]
    assert table.read_text() == broken
    shutil.copyfile(table.with_suffix(".csv.unsaved"), table)
    assert first_key(result_copy) == key + 1


def test_a_note_is_handed_over_saved_and_taken_back(page, result_copy):
    note, played = page.notes(0)[0], hybrid_umss.load(result_copy).render("violin")
    page.finish(page.step("give", targets=[{"source": 0, "note": note["number"]}], to=1))
    page.session.open.save()
    assert first_key(result_copy, "clarinet") == note["key"]
    page.step("undo")
    page.session.open.save()
    assert not page.state()["trouble"]
    assert np.abs(hybrid_umss.load(result_copy).render("violin") - played).max() < 1e-6


def test_an_added_note_stays_through_a_refit_as_played(page, result_copy):
    note = page.notes(0)[0]
    span = {"start_s": note["start"], "end_s": note["end"]}
    gone = page.edit(delete=True).json()["changed"]
    page.finish(page.step("refit", start_s=gone["start"], end_s=gone["end"]))
    without = page.session.open.result.render("violin", **span)
    page.step("add", source=0, key=note["key"], **span)
    page.finish(page.step("refit", **span))
    page.session.open.save()
    result = hybrid_umss.load(result_copy)
    assert result.notes("violin")[0].midi == note["key"] and not result.edited("violin").any()
    assert result.render("violin", **span).std() > 3 * without.std()


def test_exports(page, result):
    page.edit(transpose=2)
    result.edit("violin", note=result.notes("violin")[0].number, transpose=2)
    mix, _ = soundfile.read(page.export(format="flac"), always_2d=True)
    assert np.abs(mix - result.render()).max() < 1e-4
    faded, _ = soundfile.read(page.export(format="wav", gains=[0.5, 0, 0]), always_2d=True)
    assert np.abs(faded - 0.5 * result.render("violin")).max() < 1e-4
    midi = mido.MidiFile(file=page.export(format="mid", tempo=90, bends=True))
    assert next(m.note for m in midi.tracks[1] if m.type == "note_on") == result.notes("violin")[0].midi


def test_an_export_is_named_for_what_it_holds(page, result):
    play_along, _ = soundfile.read(page.export(format="wav", gains=[0, 1, 1], speed=0.75), always_2d=True)
    assert page.session.exported.name == "duet-result-without-violin-75pct.wav"
    assert np.std(play_along - result.render(without="violin", speed=0.75)) < 0.05 * play_along.std()
    assert len(mido.MidiFile(file=page.export(format="mid", gains=[0, 1, 1])).tracks) == 2
    page.edit(transpose=2)
    with zipfile.ZipFile(page.export(format="flac", stems=True)) as archive:
        assert archive.namelist() == ["violin.flac", "clarinet.flac", "rest.flac", "notes.mid"]
        parts = [soundfile.read(archive.open(name), always_2d=True)[0] for name in archive.namelist()[:3]]
    assert np.abs(sum(parts) - page.session.open.result.render()).max() < 1e-4
    assert "muted" in page.finish(page.post("/api/export", json={"format": "wav", "gains": [0] * 3}))["error"]


def test_a_score_is_checked_when_it_is_sent_and_guides_the_fit(studio, duet, examples, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    page = studio()
    page.finish(page.post("/api/recording?name=duet.flac", content=duet.read_bytes()))
    assert page.finish(page.post("/api/score?name=a.mid", content=b"no score"))["error"].startswith("a.mid ")
    score = page.finish(page.post("/api/score?name=b.mid", content=(examples / "duet.mid").read_bytes()))
    page.post("/api/fit", json={"players": [], "score": score["outcome"]["id"], "quality": "fast"})
    shares = []
    while (job := page.state()["job"])["running"]:
        shares.append(job["done"])
        time.sleep(0.05)
    assert shares == sorted(shares) and job["done"] == 1
    assert hybrid_umss.load(tmp_path / "duet").followed_score is not None


def test_a_taken_port_and_a_missing_result_get_one_line(page, cli, tmp_path):
    with pytest.raises(SetupError, match="leave out --port"), serving(page.session, page.base_url.port):
        pass
    outcome = cli("studio", tmp_path / "nothing", "--no-browser")
    assert outcome.exit_code == 2 and outcome.stderr.count("\n") == 1


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
def test_stopping_the_command_saves_the_last_edit_and_the_midi(result_copy):
    key = first_key(result_copy)
    command = [sys.executable, "-m", "hybrid_umss", "studio", result_copy, "--no-browser"]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
        try:
            with Page(next(word for word in process.stderr.readline().split() if "://" in word)) as page:
                assert page.edit(transpose=2).is_success
        finally:
            process.send_signal(signal.SIGTERM)
            said = process.stderr.read()
    assert process.returncode == 0, said
    track = mido.MidiFile(result_copy / "notes.mid").tracks[1]
    assert first_key(result_copy) == next(m.note for m in track if m.type == "note_on") == key + 2


def test_cents_follow_the_reference_which_is_saved_without_a_reload(page, result_copy, result):
    before, piece = page.notes(0)[0]["cents"], page.state()["piece"]
    sharp = result.tuning_hz * 2 ** (35 / 1200)
    assert page.step("reference", hz=sharp).json()["session"]["unsaved"]
    assert page.notes(0)[0]["cents"] == pytest.approx(before - 35, abs=0.11)
    page.session.open.save()
    page.session.open.look()
    assert hybrid_umss.load(result_copy).reference == pytest.approx(sharp)
    assert page.state()["piece"] == piece and not page.state()["unsaved"]
    assert "give the pitch of A" in page.step("reference", hz=44).json()["error"]
    assert "no source" in page.step("reference", source=9).json()["error"]
    page.step("reference")
    assert page.notes(0)[0]["cents"] == before


def test_without_a_score_the_sheet_has_the_played_notes_and_nothing_is_put_right(page):
    sheet = page.get("/api/sheet", params={"source": 0, "time_s": 0}).json()
    assert not sheet["written"] and page.notes(0)[0]["number"] in {
        shape[2] for shape in sheet["line"]["shapes"]
    }
    assert page.get("/api/bars").json()[0]["start"] == sheet["line"]["bars"][0]["start"]
    assert "follows no score" in page.step("to-score").json()["error"]
    foreign = {"Origin": "http://other.example"}
    for route in ("to-score", "reference"):
        assert page.post(f"/api/{route}", json={"revision": 0}, headers=foreign).status_code == 403
    for route in ("bars", "lesson", "sheet"):
        assert page.get(f"/api/{route}", headers=foreign).status_code == 403


def test_the_page_is_told_of_covered_notes_and_a_reset_restores_them(page):
    notes = page.notes(0)
    added = page.step("add", source=0, key=60, start_s=0.5, end_s=1.8).json()
    assert "violin loses 2 notes under the new one (2-3)" in added["warnings"][0]
    nudged = page.step(
        "edit", targets=[{"source": 0, "note": added["added"]["number"]}], changes={"move_s": 0.5}
    )
    assert "under the moved ones" in nudged.json()["warnings"][0]
    page.step("edit", targets=[{"source": 0, "note": added["added"]["number"]}], changes={"reset": True})
    assert page.notes(0) == notes
