"""What a result holds, and its history. `Editor` changes it, and `Result` renders and stores it."""

import copy
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Final, Self

import numpy as np
import torch

from hybrid_umss.audio import Samples, summed
from hybrid_umss.controls import Controls, Note, Source, by_line, joined_controls, lower_name, split_lines
from hybrid_umss.ddsp.autoencoder import Decoder
from hybrid_umss.editing import edits
from hybrid_umss.editing.history import History, Snapshot
from hybrid_umss.editing.notes import Numbers, current_notes, listed, renumbered, select_range, without_mutes
from hybrid_umss.editing.synthesizer import Synthesizer
from hybrid_umss.errors import InputError
from hybrid_umss.io.names import REST
from hybrid_umss.io.results.record import TENSORS, Stored, damaged


class State:
    """A recording's sources as fitted, and their controls with the edits.

    Attributes:
        length: In samples.
        recording: The input; once loaded, the sum of the stems and the rest. A stored transcription has none.
    """

    def __init__(self, stored: Stored) -> None:
        self.origin: Final = stored.origin
        self.recording: Final = stored.recording
        self.rate: Final = stored.rate
        self.channels: Final = stored.channels
        self.length: Final = stored.length
        self.duration_s: Final = stored.length / stored.rate
        self.tuning_hz: Final = stored.analysis.tuning_hz
        self.room: Final = stored.analysis.room
        self.sources = stored.analysis.sources
        self.controls = {s.name: s.fitted.rows(slice(None)) for s in self.sources if s.fitted is not None}
        self.history = History()
        self.warnings = stored.analysis.warnings
        self.folder: Path | None = None
        self._stored = stored
        self._first_fit = stored.first_fit or self.sources
        self._synthesizers: dict[str, tuple[Controls, Synthesizer]] = {}  # by line, with its source's fit

    @property
    def stems(self) -> dict[str, Samples]:
        """By source name, and `rest`: (sample, channel). Long ones stay on disk; `[:]` gives an array."""
        stems = {source.name: source.stem for source in self.sources if source.stem is not None}
        if not stems or self.recording is None:
            return {}
        return stems | {REST: summed([self.recording.samples], list(stems.values()))}

    @cached_property
    def decoder(self) -> Decoder:
        """The decoder that the controls were fitted through, on the CPU."""
        if not self._stored.decoder:
            command = self.origin.command
            raise InputError(f"this result is from `{command}` and has no controls; run `fit` instead")
        weights = {name: torch.tensor(values) for name, values in self._stored.decoder.items()}
        try:
            size = next(iter(self.controls.values())).timbre.shape[1]
            with torch.random.fork_rng(devices=[]):
                decoder = Decoder(size, len(weights["layers.0.bias"]))
            decoder.load_state_dict(weights)
        except (KeyError, RuntimeError) as error:
            raise damaged(self.folder or Path(), f"the decoder in {TENSORS} is incomplete") from error
        return decoder.eval().requires_grad_(False)

    def notes(self, source: str) -> tuple[Note, ...]:
        """A source's notes, with the edits. A muted note has velocity 0."""
        played = self._source(source)
        controls = self.controls.get(played.name)
        return played.notes if controls is None else current_notes(controls, self.tuning_hz, played.notes)

    def edited_source(self, name: str) -> Source:
        """A source with the edited controls in place of the fitted ones, and without its muted notes."""
        source = self._source(name)
        controls = self.controls.get(source.name)
        return replace(source, notes=without_mutes(self.notes(name), controls), fitted=controls)

    @property
    def can_undo(self) -> bool:
        return bool(self.history.past)

    @property
    def can_redo(self) -> bool:
        return bool(self.history.undone)

    def undo(self) -> None:
        """Take back the last edit or refit of this object, if there is one."""
        past, undone = self.history.past, self.history.undone
        if past:
            self.history = replace(self.history, past=past[:-1], undone=(*undone, self.snapshot()))
            self.restore(past[-1])

    def redo(self) -> None:
        """Do again what `undo` last took back."""
        past, undone = self.history.past, self.history.undone
        if undone:
            self.history = replace(self.history, past=(*past, self.snapshot()), undone=undone[:-1])
            self.restore(undone[-1])

    @contextmanager
    def one_step(self) -> Iterator[None]:
        """Make all the changes in the block one step of the history. If the block raises, none is kept."""
        before, history = self.snapshot(), self.history
        try:
            yield
            history = history.with_step(before, self.snapshot())
        except BaseException:
            self.restore(before)
            raise
        finally:
            self.history = history

    def snapshot(self) -> Snapshot:
        return Snapshot(self.sources, dict(self.controls))

    def restore(self, snapshot: Snapshot) -> None:
        """Take a snapshot's sources and controls, leaving the history alone."""
        self.sources, self.controls = snapshot.sources, dict(snapshot.controls)

    def copy(self) -> Self:
        """A result to edit and undo apart from this one. It is cheap: arrays and synthesizers are shared."""
        other = copy.copy(self)
        other.restore(self.snapshot())
        return other

    def _source(self, name: str) -> Source:
        """Find a source by its name, in any case. No two names of a result differ by case alone."""
        for source in sorted(self.sources, key=lambda source: source.name != name):
            if source.name.casefold() == str(name).casefold():
                return source
        names = ", ".join(source.name for source in self.sources)
        remedy = f"choose from {names}" if names else "nobody plays"
        raise InputError(f"there is no source {name!r}; {remedy}")

    def _lines(self, source: str) -> dict[str, Controls]:
        """The edited controls of each of a source's lines. The upper one has the source's own name."""
        source = self._source(source).name
        self.synthesizer(source)
        lower = self._source(source).lower
        lines = [*by_line(self.controls[source]), *([lower.fitted] if lower and lower.fitted else [])]
        return dict(zip((source, lower_name(source)), lines, strict=False))

    def _select(
        self,
        source: str,
        start_s: float | None,
        end_s: float | None,
        note: Numbers | None,
        reset: bool = False,
    ) -> dict[str, np.ndarray]:
        """By line, of those with any chosen note: (frame,), the selected frames.

        For a `reset`, the number of a deleted note is no error.
        """
        lines = self._lines(source)
        if note is None:
            return {line: select_range(controls, start_s, end_s) for line, controls in lines.items()}
        if start_s is not None or end_s is not None:
            raise InputError("both a note and a time range are given; use --note, or --from and --to")
        chosen, unknown = {}, listed(note)
        for line, controls in lines.items():
            gone = (self.synthesizer(line).fitted.note, controls.covered_by) if reset else ()
            known = set(np.concatenate([controls.note, *gone]).tolist())
            if own := (known - {0}).intersection(unknown):
                chosen[line], unknown = (
                    np.isin(controls.note, list(own)),
                    [n for n in unknown if n not in own],
                )
        if unknown:
            raise InputError(f"{source} has no note {unknown[0]}; `edit --list` shows the numbers")
        return chosen

    def _change(self, line: str, controls: Controls) -> Self:
        """Take other controls for a line."""
        edits.check_limits(controls)
        fitted, source = self.synthesizer(line).fitted, line.removeprefix(lower_name(""))
        lines = self._lines(source) | {line: renumbered(edits.as_stored(controls, fitted), fitted)}
        with self.one_step():
            self.controls = self.controls | {source: joined_controls(list(lines.values()))}
        return self

    def _warn(self, line: str) -> None:
        self.warnings = tuple(dict.fromkeys((*self.warnings, line)))

    def synthesizer(self, name: str) -> Synthesizer:
        """A source's synthesizer, or by its `lower_name` that of its lower line.

        Raises `InputError` if there is no such source, or it has no controls.
        """
        lowers = (source for source in self.sources if source.lower and source.lower.name == name)
        source, decoder = next(lowers, None) or self._source(name), self.decoder
        name = name if source.lower and source.lower.name == name else source.name
        if self.recording is None or source.fitted is None or source.detail is None or source.stem is None:
            raise InputError(
                f"{name} has no controls, so it cannot be edited or resynthesized; choose another"
            )
        if name not in self._synthesizers or self._synthesizers[name][0] is not source.fitted:
            line = next(line for line in split_lines(source) if line.name == name)
            self._synthesizers[name] = source.fitted, Synthesizer(decoder, self.recording, line, self.room)
        return self._synthesizers[name][1]
