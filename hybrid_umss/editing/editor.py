"""The editing methods of a result. Each is one step of the history, and does nothing if it is refused."""

import math
import os
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, Self

import numpy as np

from hybrid_umss.controls import Controls, Note
from hybrid_umss.ddsp.partials import Partials
from hybrid_umss.dsp.notes import velocity
from hybrid_umss.editing import edits, timbres
from hybrid_umss.editing.changes import changed
from hybrid_umss.editing.corrections import Corrector
from hybrid_umss.editing.covering import Losses
from hybrid_umss.editing.notes import (
    LATEST_S,
    Numbers,
    key_name,
    listed,
    unused_number,
)
from hybrid_umss.editing.phrasing import perform
from hybrid_umss.errors import InputError, check_number
from hybrid_umss.frames import FRAME_S
from hybrid_umss.instruments import INSTRUMENTS, find_instrument
from hybrid_umss.io.audio.read import from_array, read_audio
from hybrid_umss.progress import no_progress
from hybrid_umss.written import Difference

LONGEST_CLIP_S = 600.0  # of a file for a timbre; only its first 30 s of sound is used


class Editor(Corrector):
    """Changes `controls` in memory. Times are in seconds, and notes go by their numbers."""

    def edit(
        self,
        source: str,
        *,
        start_s: float | None = None,
        end_s: float | None = None,
        note: Numbers | None = None,
        transpose: float = 0.0,
        tune: float = 0.0,
        vibrato: float = 1.0,
        gain_db: float = 0.0,
        mute: bool = False,
        move_s: float = 0.0,
        stretch: float = 1.0,
        brightness_db: float = 0.0,
        breath_db: float = 0.0,
        timbre: Any = None,
        morph: float = 1.0,
        delete: bool = False,
        reset: bool = False,
    ) -> Self:
        """Edit a whole source, a time range of it, or one or more of its notes. Edits add up.

        Args:
            transpose: In semitones, fractions too.
            tune: How far to pull each note to its pitch under `reference`, from 0 to 1. Vibrato stays.
            vibrato: A factor on its depth.
            move_s, stretch: Later by so much, and longer by this factor. Notes cover what they land on,
                and `warnings` gains a line that says which.
            brightness_db: A tilt of the spectrum, in dB an octave.
            breath_db: A gain on the noise.
            timbre: Another source's name, a built-in instrument's, a clip's path, or (array, rate).
            morph: How far to go towards `timbre`, from 0 to 1.
            reset: Go back to the fit, before any other edit of this call. What the notes covered returns.
        """
        check_number("transpose", transpose, -48, 48)
        check_number("tune", tune, 0, 1)
        check_number("vibrato", vibrato, 0, 8)
        check_number("gain", gain_db, -120, 60)
        check_number("move", move_s, -1e5, 1e5)
        check_number("stretch", stretch, 0.05, 20)
        check_number("brightness", brightness_db, -12, 12)
        check_number("breath", breath_db, -60, 60)
        check_number("morph", morph, 0, 1)
        source = self._source(source).name
        lines = self._lines(source)
        if timbre is None and morph != 1:
            raise InputError("--morph says how far to go towards a timbre; add --timbre")
        selected = self._select(source, start_s, end_s, note, reset)
        by_reset = by_move = Losses()
        for line, chosen in selected.items() if reset else ():
            numbers = None if note is None else listed(note)
            fitted = self.synthesizer(line).fitted
            lines[line], selected[line], lost = edits.reset(lines[line], chosen, fitted, numbers)
            by_reset |= lost
        sounding = np.any([chosen & (lines[line].note > 0) for line, chosen in selected.items()], axis=0)
        if not (reset or sounding.any()):
            where = "at all" if all(chosen.all() for chosen in selected.values()) else "in that range"
            raise InputError(f"{source} plays no note {where}; `edit --list` shows each source's notes")

        if not delete:
            edits.check_lands(sounding, move_s, stretch)
        examples = None if timbre is None else self._examples(source, timbre)
        with self.one_step():
            for line, chosen in selected.items():
                controls = lines[line]
                if tune:
                    controls = edits.tune(
                        controls, chosen, float(tune), self.tuning_hz, self._reference_cents()
                    )
                if vibrato != 1:
                    controls = edits.scale_vibrato(controls, chosen, float(vibrato))
                controls = edits.transpose(controls, chosen, float(transpose))
                controls = edits.gain(controls, chosen, -math.inf if mute else float(gain_db))
                controls = edits.colour(controls, chosen, float(brightness_db), float(breath_db))
                if examples is not None:
                    vectors = partial(timbres.matching, self.decoder, examples)
                    controls = edits.morph(controls, chosen, vectors, float(morph))
                if delete or move_s or stretch != 1:
                    anchor = int(sounding.argmax())
                    after = (
                        edits.delete(controls, chosen)
                        if delete
                        else edits.move(controls, chosen, move_s, stretch, anchor)
                    )
                    gone = set(controls.note[chosen].tolist()) - set(after.note.tolist()) - {0}
                    controls, lost = self._covering(line, controls, chosen, after)
                    by_move |= lost if delete else replace(lost, outside=frozenset(gone))
                self._change(line, controls)
        for warning in (
            *by_reset.warnings(source, "the restored ones", False),
            *by_move.warnings(source, "the moved ones"),
        ):
            self._warn(warning)
        return self

    def to_score(
        self,
        source: str | None = None,
        *,
        start_s: float | None = None,
        end_s: float | None = None,
        note: Numbers | None = None,
    ) -> list[Difference]:
        """Transpose wrong notes to their written keys: all, or the chosen ones. Returns those that it mends.

        A note that is chosen by its number is mended even if it is only `doubtful`.
        """
        if self.followed_score is None:
            raise InputError("this result follows no score; fit it again with --score, of the piece played")
        names = [part.source for part in self.followed_score.parts] if source is None else [source]
        if note is not None and len(names) > 1:
            raise InputError(f"say whose notes to mend; add --source with one of {', '.join(names)}")
        kinds, mended = ("wrong",) if note is None else ("wrong", "doubtful"), []
        changes = {}
        for name in names:
            selected, lines = self._select(name, start_s, end_s, note), self._lines(name)
            if self._part(name) is None:
                raise InputError(f"{name} has no part in the score; choose another source")
            owners = {
                number: line
                for line, chosen in selected.items()
                for number in lines[line].note[chosen].tolist()
            }
            for row in self._differences(name):
                if row.kind in kinds and row.note in owners and row.written and row.played:
                    line = owners[row.note]
                    own = lines[line].note == row.note
                    changes[line] = lines[line] = edits.transpose(lines[line], own, row.written - row.played)
                    mended.append(row)
        if changes:
            with self.one_step():
                for name, controls in changes.items():
                    self._change(name, controls)
        return sorted(mended, key=lambda row: row.time_s)

    def draw_pitch(
        self, source: str, times_s: Sequence[float], f0_hz: Sequence[float], *, note: Numbers | None = None
    ) -> Self:
        """Make the pitch follow a line through some points, in any notes that it passes or only in `note`."""
        selected, lines = self._select(source, None, None, note), self._lines(source)
        times, pitches = np.asarray(times_s, object), np.asarray(f0_hz, object)
        if times.ndim != 1 or times.shape != pitches.shape or not len(times):
            raise InputError("a pitch curve needs one pitch for each time; give two lists of the same length")
        for time_s, hz in zip(times, pitches, strict=True):
            check_number("a time of the pitch curve", time_s, -LATEST_S, LATEST_S)
            check_number("a pitch of the curve, in Hz,", hz, 1, 20_000)
        times, pitches = times.astype(float), pitches.astype(float)
        drawn = {line: edits.draw_pitch(lines[line], own, times, pitches) for line, own in selected.items()}

        def distance(line: str) -> float:
            shifts = np.abs(np.log(drawn[line].f0_hz / lines[line].f0_hz))
            return float(shifts[shifts > 0].mean()) if (shifts > 0).any() else math.inf

        nearest = min(drawn, key=distance)  # of a double stop's two notes
        return self._change(nearest, drawn[nearest])

    def add_note(self, source: str, start_s: float, end_s: float, midi: int, *, refit: bool = False) -> int:
        """Add a note in the source's usual timbre and level, over whatever is there. Returns its number.

        `warnings` gains a line if it covers other notes. With `refit`, the note was played and the fit
        missed it, so it is fitted to the recording.
        """
        source = self._source(source).name
        synthesizer, controls = self.synthesizer(source), self._lines(source)[source]
        check_number("the note's start", start_s, 0, self.duration_s - FRAME_S)
        check_number("the note's end", end_s, start_s + FRAME_S, LATEST_S)
        check_number("the note's key", midi, 12, 115)
        note = Note(start_s, end_s, round(float(midi)), velocity(synthesizer.habits.peak_db))
        played = perform([note], synthesizer.habits, len(controls.note), self.tuning_hz)
        number = unused_number(controls, synthesizer.fitted)
        played = replace(played, note=played.note * number)
        release = np.arange(len(played.note)) > max(round(end_s / FRAME_S) - 1, round(start_s / FRAME_S))
        chosen = (played.note > 0) & ~(release & np.logical_or.accumulate(release & (controls.note > 0)))
        added = edits.overlay(controls, chosen, played)
        added, losses = self._covering(source, controls, np.zeros_like(chosen), added)
        if refit:
            self._refit(
                {source: edits.taken_as_played(added, chosen, synthesizer.fitted)}, chosen, no_progress
            )
        else:
            self._change(source, added)
        for warning in losses.warnings(source, "the new one", resettable=not refit):
            self._warn(warning)
        return number

    def edited(self, source: str) -> np.ndarray:
        """(frame,): where a source's controls differ from the fit."""
        return np.any([frames for _, frames in self._edited_lines(source)], axis=0)

    def _edited_lines(self, source: str) -> Iterator[tuple[Controls, np.ndarray]]:
        for line, controls in self._lines(source).items():
            fitted = self.synthesizer(line).fitted
            yield controls, changed(controls, fitted) & ((controls.note > 0) | (fitted.note > 0))

    def note_table(
        self,
        source: str,
        start_s: float | None = None,
        end_s: float | None = None,
        note: Numbers | None = None,
    ) -> list[dict[str, Any]]:
        """What `edit --list` prints: the fields of each note, and `name`, `cents`, `edited`, `late_s`."""
        source = self._source(source).name
        editable, rows = source in self.controls, []
        cents = self.intonation(source) if editable else {}
        lines = self._edited_lines(source) if editable else ()
        edited = {number for controls, frames in lines for number in controls.note[frames].tolist()}
        late_s = {row.note: row.late_s for row in self.deviations(source)} if self._part(source) else {}
        wanted = None if note is None else set(listed(note))
        for own in self.notes(source):
            within = own.end_s > (start_s or 0) and (end_s is None or own.start_s < end_s)
            if within and (wanted is None or own.number in wanted):
                deviation = round(cents[own.number], 1) if editable else None
                more = {"name": key_name(own.midi), "cents": deviation, "edited": own.number in edited}
                rows.append(vars(own) | more | {"late_s": late_s.get(own.number)})
        return rows

    def _examples(self, source: str, wanted: Any) -> Partials:
        """Example spectra of the timbre that a user names."""
        if isinstance(wanted, timbres.BuiltIn):
            return timbres.of_instrument(wanted.instrument)
        if isinstance(wanted, str):
            instrument = find_instrument(wanted)
            player = next((name for name in self.controls if name.casefold() == wanted.casefold()), None)
            if player and not (player == source and instrument):
                return timbres.of_source(self.synthesizer(player), player)
            if instrument:
                return timbres.of_instrument(instrument)
            if not os.path.exists(wanted):  # noqa: PTH110 (Path raises on a long name)
                raise InputError(
                    f"there is no source, instrument or file {wanted!r}; give a clip, or one of "
                    f"{', '.join(dict.fromkeys([*self.controls, *INSTRUMENTS]))}"
                )
        if isinstance(wanted, str | os.PathLike):
            clip, name = read_audio(wanted, end_s=LONGEST_CLIP_S), str(Path(wanted))
        elif isinstance(wanted, tuple) and len(wanted) == 2:
            clip, name = from_array(*wanted, name="the clip"), "the clip"
        else:
            raise InputError("that is not a timbre; give a name, a path, or the pair (array, rate)")
        return timbres.of_clip(clip, name)
