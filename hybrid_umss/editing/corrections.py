"""The methods that correct a fit. The recording sounds as before, but its notes and stems are others."""

from dataclasses import replace
from typing import Self

import numpy as np

from hybrid_umss.controls import Controls, join_lines, joined_controls, lower_name, split_lines
from hybrid_umss.dsp.notes import find_notes
from hybrid_umss.editing import boundaries, edits
from hybrid_umss.editing.covering import Losses, covered
from hybrid_umss.editing.exchange import Side, exchange
from hybrid_umss.editing.lesson import Lesson
from hybrid_umss.editing.notes import (
    LATEST_S,
    Numbers,
    listed,
    played_frames,
    ranges,
    renumbered,
    select_range,
    unused_number,
)
from hybrid_umss.editing.refit import carried_over, refit, with_lines
from hybrid_umss.editing.similar import like_errors_near
from hybrid_umss.errors import InputError, check_number
from hybrid_umss.progress import Progress, no_progress
from hybrid_umss.separation.accompaniment import without


class Corrector(Lesson):
    """Changes `sources`. Each method is one step of the history, and keeps the edits that it is not about."""

    def split_note(self, source: str, note: int, at_s: float) -> int:
        """Make two notes of one. Returns the number of the later."""
        line, both = self._line_of(source, note)
        if len(listed(note)) > 1:
            raise InputError("several notes are chosen; split one at a time")
        check_number("the time of the split", at_s, 0, self.duration_s)
        number = unused_number(*both)
        self._correct(line, *boundaries.split(*both, listed(note)[0], at_s, number), [*listed(note), number])
        return number

    def join_notes(self, source: str, notes: Numbers) -> Self:
        """Make one note of some that follow each other. It has the number of the earliest."""
        numbers = listed(notes)
        line, both = self._line_of(source, numbers)
        return self._correct(line, *boundaries.join(*both, numbers), numbers)

    def move_boundary(
        self, source: str, note: int, *, start_s: float | None = None, end_s: float | None = None
    ) -> Self:
        """Say when a note really starts or ends. A neighbour that is slurred to it gives way, or follows.

        For a note that was added or moved this is an edit, which covers a neighbour as a move does.
        """
        line, both = self._line_of(source, note)
        if len(listed(note)) > 1:
            raise InputError("several notes are chosen; move the boundaries of one at a time")
        if start_s is None and end_s is None:
            raise InputError("no boundary is given; give the note's start, its end, or both")
        check_number("the note's start", start_s or 0, 0, self.duration_s)
        check_number("the note's end", end_s or 0, 0, LATEST_S)
        number = listed(note)[0]
        controls, fitted = boundaries.move(*both, number, start_s, end_s)
        controls, losses = covered(both[0], both[0].note == number, controls, fitted)
        if fitted is both[1]:
            self._change(line, controls)
        else:
            self._correct(line, controls, fitted, [number])
        for warning in losses.warnings(self._source(source).name, f"note {number}", fitted is both[1]):
            self._warn(warning)
        return self

    def give_note(
        self, source: str, note: Numbers, to: str, *, similar: bool = False, progress: Progress = no_progress
    ) -> Self:
        """Reassign some of `source`'s notes to `to`, and refit there. The stems change; the mix does not.

        If `to` has notes at the same time, the two sources exchange them. A note's edits go with it,
        those of its timing too. If it then covers other notes, `warnings` gains a line.

        Args:
            similar: Also exchange the notes nearby that have the same error. `warnings` then says which.
        """
        source, to = self._source(source).name, self._source(to).name
        numbers, taker = listed(note), self.synthesizer(to)
        if source == to:
            raise InputError(f"the note is already {to}'s; give it to another source")
        line, (controls, fitted) = self._line_of(source, numbers)
        chosen, origin = np.isin(controls.note, numbers), played_frames(controls, fitted)
        played = sorted(set(fitted.note[origin[chosen & (origin >= 0)]].tolist()))
        if not played:
            raise InputError(f"that note of {source} is not in the recording; add one to {to} instead")
        also, back = self._like_errors(line, played, to) if similar else ([], [])
        taken = np.isin(taker.fitted.note, back)
        given = np.isin(fitted.note, [*played, *also])
        returned = taken | edits.simultaneous(taker.fitted, given)
        given |= edits.simultaneous(fitted, taken)
        ours = Side(self.synthesizer(line), controls, given, chosen)
        theirs = Side(taker, self._lines(to)[to], returned, np.zeros_like(chosen))
        exchanged = {line: exchange(ours, theirs), to: exchange(theirs, ours)}
        cut = np.isin(taker.fitted.note, taker.fitted.note[returned])
        self._refit({name: outcome[:2] for name, outcome in exchanged.items()}, given | cut, progress)
        for name, (_, _, losses) in zip((source, to), exchanged.values(), strict=True):
            for warning in losses.warnings(name, "the ones that arrived"):
                self._warn(warning)
        moves = [
            f"{name}'s note{'s' * (len(own) > 1)} {ranges(own)} to {other}"
            for name, own, other in ((source, also, to), (to, back, source))
            if own
        ]
        if moves:
            self._warn(f"the same error was nearby, so this also gave {', and '.join(moves)}")
        return self

    def refit(
        self, start_s: float, end_s: float, *, source: str | None = None, progress: Progress = no_progress
    ) -> Self:
        """Fit a passage again, taking its edited notes as those that were really played.

        This corrects the fit, not the performance: the passage then has new stems, and not those edits.
        It grows to hold both places of a note that was moved into it or out of it.

        Args:
            source: Take only this source's edits so. Those of all others stay edits.
        """
        players = self._players() if source is None else self._lines(source)
        if not players:
            raise InputError("nobody plays in this result; fit it again with --sources")
        corrected, frames = {}, []
        for name, controls in players.items():
            fitted = self.synthesizer(name).fitted
            chosen = select_range(controls, start_s, end_s)
            away, home = edits.moved_notes(controls, chosen, fitted)
            frames.append(chosen := chosen | away | (home & (controls.note == 0)))
            corrected[name] = edits.taken_as_played(controls, chosen, fitted)
        return self._refit(corrected, np.any(frames, axis=0), progress)

    @property
    def corrected(self) -> bool:
        """Whether the fit has been corrected since it was made, in this session or an earlier one."""
        return self.sources is not self._first_fit

    def restore_first_fit(self) -> Self:
        """Go back to the notes and stems of the first fit, without any correction or edit."""
        with self.one_step():
            self.sources = self._first_fit
            self.controls = {s.name: s.fitted.rows(slice(None)) for s in self.sources if s.fitted is not None}
        return self

    def _line_of(self, source: str, note: Numbers) -> tuple[str, boundaries.Both]:
        """The line that has these notes, with its edited controls and its fitted ones."""
        line, *others = self._select(source, None, None, note)
        if others:
            raise InputError(
                "those are both upper and lower notes of double stops; correct one line at a time"
            )
        return line, (self._lines(source)[line], self.synthesizer(line).fitted)

    def _covering(
        self, line: str, before: Controls, chosen: np.ndarray, after: Controls
    ) -> tuple[Controls, Losses]:
        """Number the notes that an edit of the `chosen` frames leaves, and record what it covered."""
        fitted = self.synthesizer(line).fitted
        return covered(before, chosen, renumbered(after, fitted, before), fitted)

    def _like_errors(self, line: str, numbers: list[int], to: str) -> tuple[list[int], list[int]]:
        """The numbers of the other notes that are the wrong one's: those of `line`, and those of `to`."""
        notes = {own.name: own.notes for source in self.sources for own in split_lines(source)}
        return like_errors_near(
            self.synthesizer(to).recording, self.tuning_hz, (notes[line], notes[to]), numbers
        )

    def _correct(self, line: str, controls: Controls, fitted: Controls, numbers: list[int]) -> Self:
        """Take other controls for the same stem. The notes with these `numbers` are no longer in doubt."""
        old = self._source(line.removeprefix(lower_name("")))
        confidence = {note.number: note.confidence for note in old.notes if note.number not in numbers}
        notes = find_notes(fitted, self.tuning_hz, confidence)
        lines = [
            replace(own, fitted=fitted, notes=notes) if own.name == line else own for own in split_lines(old)
        ]
        new = replace(join_lines(lines)[0], stem=old.stem)
        with self.one_step():
            self.sources = tuple(new if source is old else source for source in self.sources)
            return self._change(line, controls)

    def _refit(self, corrected: dict[str, boundaries.Both], frames: np.ndarray, progress: Progress) -> Self:
        """`corrected` has, for some lines, the edited controls and what was played, to start from."""
        before = {name: (own, self.synthesizer(name).fitted) for name, own in self._players().items()}
        both = before | corrected
        starts = {
            name: renumbered(both[name][1], fitted, both[name][0]) for name, (_, fitted) in before.items()
        }
        lines = tuple(line for s in self.sources if s.name in before for line in split_lines(s))
        backing = tuple(s for s in self.sources if s.name not in before)
        recording = without(self.synthesizer(lines[0].name).recording, backing)
        new = refit(self.decoder, recording, lines, starts, frames, self.tuning_hz, self.room, progress)
        with self.one_step():
            self.sources = (
                tuple(with_lines(s, lines, new) for s in self.sources if s.name in before) + backing
            )
            kept = {name: carried_over(*pair, self.synthesizer(name).fitted) for name, pair in both.items()}
            self.controls = {
                name: joined_controls([kept[line] for line in self._lines(name)]) for name in self.controls
            }
        return self

    def _players(self) -> dict[str, Controls]:
        """The edited controls of each line of every source but the accompaniment."""
        names = list(self.controls) or [source.name for source in self.sources]
        return {line: own for name in names for line, own in self._lines(name).items()}
