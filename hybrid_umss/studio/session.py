"""One run of the studio: what it has open, and the job that it is doing."""

import itertools
import secrets
import threading
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from hybrid_umss.audio import Recording
from hybrid_umss.errors import InputError
from hybrid_umss.io import limits
from hybrid_umss.io.audio.read import read_audio
from hybrid_umss.io.results import folders
from hybrid_umss.io.scores.read import read_score
from hybrid_umss.progress import Progress, no_progress
from hybrid_umss.result import Result
from hybrid_umss.studio import exports, messages
from hybrid_umss.studio.authors import Authors
from hybrid_umss.studio.earlier import EarlierResults
from hybrid_umss.studio.jobs import Job, Work
from hybrid_umss.studio.piece import Dropped, Fitted, Piece
from hybrid_umss.studio.saving import OpenFolder
from hybrid_umss.studio.scratch import Scratch, about, by_name, discard
from hybrid_umss.studio.tracks import describe_sources

UPLOAD_BYTES = 4 * 10**9  # An hour of 96 kHz stereo in 32 bits is 2.8 GB.
LONGEST_CLIP_S = 120.0  # Only a clip's first minute of sound is used.


@contextmanager
def _reading(path: Path, progress: Progress) -> Iterator[None]:
    """Read an upload in the block. If the job was cancelled meanwhile, raise, so that it is not taken."""
    with about(path):
        yield
        progress("Checking", 0)


class Session:
    """A studio that opens the result in `folder`, or else fits a dropped recording into `output`."""

    def __init__(
        self,
        folder: Path | None = None,
        output: Path | None = None,
        device: str = "auto",
        overwrite: bool = False,
    ) -> None:
        if output is not None:
            folders.check_destination(output, overwrite)
        self._open: OpenFolder | None = None
        self._first_revision, self.earlier = 0, EarlierResults(Path.cwd())
        self._fit_options: dict[str, Any] = {"output": output, "device": device, "overwrite": overwrite}
        self._piece: Piece | None = None
        self._job: Job | None = None
        self.clip: Recording | None = None
        self.exported: Path | None = None
        self.scratch, self.authors = Scratch(), Authors()
        self._run, self._serial, self._lock = secrets.token_hex(4), itertools.count(), threading.RLock()
        if folder is not None:
            self.open_folder(folder)

    @property
    def open(self) -> OpenFolder:
        if self._open is None:
            raise InputError("no result is open; drop a recording and fit it")
        return self._open

    @property
    def piece(self) -> Piece:
        with self._lock:
            if self._open and getattr(self._piece, "loads", None) != self._open.loads:
                self._piece = Fitted(self._open)
            if self._piece is None:
                raise InputError("no recording is open; drop one")
            return self._piece

    def state(self) -> dict[str, Any]:
        """Return the state that the page polls. `serial` orders the answers."""
        with self._lock:
            job = self._job and self._job.state  # This is read first, so that an ended job's changes show.
            opened, notices = self._open, list(self._open.notices) if self._open else []
            state = {
                "run": self._run,
                "serial": next(self._serial),
                "stage": "edit" if opened else "setup" if self._piece else "empty",
                "piece": self.piece.id if opened or self._piece else None,
                "job": job,
                "upload_limit": UPLOAD_BYTES,
                "longest_s": limits.LONGEST_S,
                "notice": {"id": len(notices), "text": notices[-1]} if notices else {},
            }
            if opened is None:
                return state
            return state | {
                "opening": f"{self._run} {self._first_revision}",
                "notices": notices,
                "revision": opened.revision,
                "sources": describe_sources(opened.result),
                "can_undo": opened.result.can_undo,
                "can_redo": opened.result.can_redo,
                "unsaved": opened.unsaved,
                "trouble": opened.trouble,
                "conflict": opened.conflict,
            }

    @contextmanager
    def drafting(self, revision: int, tab: str | None = None) -> Iterator[Result]:
        """Yield a copy of the result to change. It replaces the result unless the block raises.

        `revision` is the one that the user saw. If it is not current, before or after, nothing changes.
        """
        with self._at_revision(revision) as opened:
            draft = opened.result.copy()
        yield draft
        with self._at_revision(revision) as opened:
            if draft.history is not opened.result.history or draft.reference != opened.result.reference:
                self.authors.record(opened.result.history, draft.history, tab)
                opened.publish(draft)

    @contextmanager
    def _at_revision(self, revision: int) -> Iterator[OpenFolder]:
        self.open.look()
        with self.open.lock:
            if revision != self.open.revision:
                raise InputError("the result has just been changed elsewhere; look at it, and try again")
            yield self.open

    def start(
        self, stage: str, work: Work, stages: Mapping[str, float] | None = None, cancellable: bool = True
    ) -> None:
        with self._lock:
            if self._job and self._job.state["running"]:
                raise InputError("the studio is busy; wait for it, or cancel what it is doing")
            self._job = Job(stage, work, stages or {}, cancellable)

    def cancel(self) -> None:
        if self._job:
            self._job.cancel()

    def take_recording(self, path: Path, progress: Progress) -> None:
        with _reading(path, progress):
            if self._open:
                raise InputError("a result is already open; go back to the start page for a new recording")
            dropped = Dropped(path, progress)
        earlier, self._piece = self._piece, dropped
        if isinstance(earlier, Dropped):
            discard(earlier.path)

    def take_clip(self, path: Path, progress: Progress) -> None:
        with _reading(path, progress):
            clip = read_audio(path, end_s=LONGEST_CLIP_S, progress=progress)
        self.clip = clip
        discard(path)

    def take_score(self, path: Path, progress: Progress) -> dict[str, Any]:
        with _reading(path, progress):
            parts = [part.name for part in read_score(path).whole_parts]
        return {"id": self.scratch.attach(path), "parts": parts}

    def take_query(self, path: Path, progress: Progress) -> dict[str, Any]:
        with _reading(path, progress):
            read_audio(path, end_s=LONGEST_CLIP_S, progress=progress)
        return {"id": self.scratch.attach(path)}

    def fit(self, message: messages.Fit, progress: Progress) -> None:
        dropped = self.piece
        if not isinstance(dropped, Dropped):
            raise InputError("this recording is already fitted; go back to the start page for a new one")
        try:
            folder = dropped.fit(message, self.scratch.attachment, progress, **self._fit_options)
        except InputError as error:
            raise InputError(by_name(str(error), dropped.path, *self.scratch.attached.values())) from error
        self.open_folder(folder)
        self._fit_options |= {"output": None, "overwrite": False}  # The next fit must not replace this.
        self.open.notices.append(f"The result is in {folder.resolve()}")

    def open_folder(self, folder: Path, progress: Progress = no_progress) -> None:
        if self._open:
            raise InputError("a result is already open; go back to the start page first")
        opened = OpenFolder(folder, progress)
        opened.revision += self._first_revision
        self.earlier.added.add(folder.resolve())
        self._show(opened)

    def leave(self) -> dict[str, Any]:
        """Go back to the start page, once everything is saved."""
        opened = self._open
        if opened is None:
            self._show(None)
            return {"warnings": []}
        opened.save()
        with self._lock, opened.lock:
            if opened.unsaved:
                cause = opened.trouble or "try again"
                raise InputError(f"the result stays open, as it is not saved: {cause}")
            self._first_revision = opened.revision + 1  # No late step for it reaches the next result.
            self._show(None)
        return {"warnings": opened.close()}

    def _show(self, opened: OpenFolder | None) -> None:
        with self._lock:
            before, self._piece, self._open = self._piece, None, opened
        if isinstance(before, Dropped):
            discard(before.path)
        self.scratch.discard_attached()

    def export(self, message: messages.Export, progress: Progress) -> dict[str, Any]:
        self.open.look()
        result = self.open.result
        path = self.scratch.file(exports.file_name(result, self.piece.title, message))
        with about(path):
            warnings = exports.export(result, message, path, progress)
        if self.exported:
            discard(self.exported)
        self.exported = path
        return {"name": path.name, "warnings": [by_name(line, path) for line in warnings]}

    def close(self, progress: Progress = no_progress) -> list[str]:
        """Finish saving, and return any warnings."""
        with self.scratch.folder:
            if self._job:
                self._job.cancel()
                self._job.wait()
            return self._open.close(progress) if self._open else []
