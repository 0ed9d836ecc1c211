"""What the recording says for a part's playing one key at one time, given all the other parts' notes."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from hybrid_umss.controls import FrameNote, Melody
from hybrid_umss.dsp.signal import Signal
from hybrid_umss.dsp.stft import mean_power
from hybrid_umss.frames import HOP, LOWEST_NOTE, NOTES, RATE
from hybrid_umss.networks.harmonic_stack import SUBFRAMES
from hybrid_umss.parallel import mapped
from hybrid_umss.transcription.activations import CLEAR, Activations
from hybrid_umss.transcription.melodies import SHORTEST

PARTIALS = np.array([0, 12, 19, 24, 28, 31])  # semitones above a note
BANDS = NOTES + int(PARTIALS[-1]) + 2
WINDOW, BLOCK = 1024, 512  # samples in the spectrum's window, and frames in memory at a time
FLOOR_DB = -70.0  # under the recording's RMS
RINGS = 50  # frames for which a note may go on sounding, on an open string or in the room
EDGE = 4  # frames either side of a start that belong to it
NEIGHBOURS = 8  # So many notes either side of a note say how well its player is heard there.


def semitone_spectrum(signal: Signal, activations: Activations) -> np.ndarray:
    """Return (frame, band): the peak in dB within half a semitone of each note, and of those above."""
    detuning = activations.detuning[activations.salience > CLEAR]
    midi = LOWEST_NOTE + np.arange(BANDS + 1) - 0.5 + (np.median(detuning) if len(detuning) else 0)
    edges = (440 * 2 ** ((midi - 69) / 12) * WINDOW / RATE).round().astype(int).clip(max=WINDOW // 2)
    lead = WINDOW // HOP

    def block(first: int) -> np.ndarray:
        stop = min(first + BLOCK, activations.frames)
        power = mean_power(signal.clip(first - lead, stop + lead), WINDOW)[lead:][: stop - first]
        peaks = np.maximum.reduceat(power.cpu().numpy(), edges, axis=1)[:, :-1]
        return (10 * np.log10(peaks + 10 ** (FLOOR_DB / 10))).astype(np.float16)

    return np.concatenate(mapped(block, range(0, activations.frames, BLOCK), signal.device))


def roll_of(notes: Iterable[FrameNote], frames: int) -> np.ndarray:
    """Return (frame, note): 2 where one of these notes starts, 1 where one goes on, and otherwise 0."""
    roll, notes = np.zeros((frames, NOTES), np.int8), [n for n in notes if 0 <= n.pitch < NOTES and n.frames]
    for note in notes:
        roll[note.span, note.pitch] = 1
    for note in notes:
        roll[note.first : note.first + 1, note.pitch] = 2
    return roll


@dataclass(frozen=True, eq=False)
class Evidence:
    """A recording, as it bears on one part.

    Attributes:
        spectrum: From `semitone_spectrum`.
        own, players, chords: The `roll_of` this part, of the other melody players, and of the accompaniment.
        likeness: (step, candidate, 2), each candidate's cosine to this part's sound and to the nearest other.
        starts, heard: The part's notes' first frames in order, and (note, 2), their salience and onset.
        level_db: The usual level of those notes.
    """

    activations: Activations
    spectrum: np.ndarray
    own: np.ndarray
    players: np.ndarray
    chords: np.ndarray
    likeness: np.ndarray
    starts: np.ndarray
    heard: np.ndarray
    level_db: float

    @staticmethod
    def of(
        activations: Activations,
        spectrum: np.ndarray,
        own: Melody,
        others: Sequence[Melody],
        chords: np.ndarray,
    ) -> "Evidence":
        own = sorted(note for note in own if note.frames > 0)
        sounds = np.array([activations.sound_of(line).embedding for line in (own, *filter(None, others))])
        cosines = activations.embeddings @ sounds.T
        likeness = np.stack([cosines[..., 0], cosines[..., 1:].max(axis=2, initial=0)], axis=2)
        lines = own, (note for line in others for note in line)
        rolls = (roll_of(line, activations.frames) for line in lines)
        saliences = [activations.salience[n.span, n.pitch].mean() for n in own]
        onsets = [activations.onset[max(0, n.first - EDGE) : n.first + EDGE, n.pitch].max() for n in own]
        heard = np.transpose([saliences, onsets])
        levels = [_level_db(spectrum[n.span], np.array([n.pitch])).max() for n in own]
        starts, level_db = np.array([note.first for note in own]), float(np.median(levels or [0]))
        return Evidence(
            activations, spectrum, next(rolls), next(rolls), chords, likeness, starts, heard, level_db
        )

    def measure(self, first: int, stop: int, keys: np.ndarray) -> dict[str, np.ndarray | float]:
        """Return the named measures of a note between two frames, with one value for each of the `keys`."""
        frames = self.activations.frames
        first = min(first, frames - 1)
        stop = min(max(stop, first + SHORTEST), frames)
        half = min(max(2 * EDGE, (stop - first) // 2), RINGS // 2)
        spans = _Spans(
            during=slice(first, stop),
            start=slice(max(0, first - EDGE), first + EDGE),
            across=slice(max(0, first - 2 * EDGE), min(stop, first + 2 * EDGE)),
            around=slice(max(0, first - half), first + half),
            early=slice(first, min(stop, first + 2 * EDGE)),
            before=slice(max(0, first - 2 * EDGE), max(1, first - 1)),
            after=slice(min(stop, frames - 1), stop + 2 * EDGE),
            earlier=slice(max(0, first - RINGS), max(1, first - 1)),
        )
        nearest = int(np.searchsorted(self.starts, first))
        around = self.heard[max(0, nearest - NEIGHBOURS) : nearest + NEIGHBOURS]
        salience, onset = np.median(around, axis=0) if len(around) else (0.0, 0.0)
        return {
            "length": np.log(stop - first),
            "register": keys,
            "player's salience": salience,
            "player's onset": onset,
            **self._activations(spans, keys),
            **self._timbre(spans, keys),
            **self._cover(spans, keys),
            **self._partials(spans, keys),
        }

    def _activations(self, spans: "_Spans", keys: np.ndarray) -> dict[str, np.ndarray | float]:
        activations = self.activations
        salience = activations.salience[spans.during].clip(-9, 4)
        means, ours = salience.mean(axis=0), salience[:, keys]
        beside = np.maximum(means[np.maximum(keys - 1, 0)], means[np.minimum(keys + 1, NOTES - 1)])
        unwritten = (self.own[spans.during] | self.players[spans.during]) == 0

        def at(span: slice) -> np.ndarray:
            return activations.salience[span, keys].clip(-9, 4)

        return {
            "salience": means[keys],
            "peak": np.sort(ours, axis=0)[-max(SHORTEST, len(ours) // 4) :].mean(axis=0),
            "early": at(spans.early).mean(axis=0),
            "before": at(spans.before).mean(axis=0),
            "after": at(spans.after).mean(axis=0),
            "dip": at(spans.start).min(axis=0),
            "salience range": np.log(0.5 + np.ptp(activations.salience[spans.across, keys], axis=0)),
            "least salience": activations.salience[spans.around, keys].min(axis=0).clip(0, 8),
            "onset around": activations.onset[spans.around, keys].max(axis=0).clip(-9, -2),
            "beside": beside,
            "onset": activations.onset[spans.start, keys].max(axis=0).clip(-9, 4),
            "unison": activations.unison[spans.during, keys].clip(-9, 4).mean(axis=0),
            "clutter": np.log(0.05 + (unwritten / (1 + np.exp(-salience))).sum() / len(salience)),
            "own salience": np.where(self.own[spans.during] > 0, salience, -9).max(axis=1).mean(),
        }

    def _timbre(self, spans: "_Spans", keys: np.ndarray) -> dict[str, np.ndarray | float]:
        steps = slice(spans.during.start // SUBFRAMES, -(-spans.during.stop // SUBFRAMES))
        chosen = self.activations.candidates[steps].ravel() == keys[:, None]
        ours, theirs = (chosen @ self.likeness[steps].reshape(-1, 2)).T / (chosen.sum(axis=1) + 1)
        return {"likeness": ours, "likeness to others": theirs}

    def _cover(self, spans: "_Spans", keys: np.ndarray) -> dict[str, np.ndarray | float]:
        measures: dict[str, np.ndarray | float] = {}
        for name, roll in (("own", self.own), ("players", self.players), ("chords", self.chords)):
            measures[f"{name} during"] = (roll[spans.during, keys] > 0).mean(axis=0)
            measures[f"{name} earlier"] = roll[spans.earlier, keys].max(axis=0) > 0
            measures[f"{name} start"] = roll[spans.start, keys].max(axis=0) > 1
        measures["own before"] = self.own[spans.before, keys].max(axis=0) > 0
        measures["own after"] = self.own[spans.after, keys].max(axis=0) > 0
        measures["own busy"] = self.own[spans.during].any(axis=1).mean()
        return measures

    def _partials(self, spans: "_Spans", keys: np.ndarray) -> dict[str, np.ndarray | float]:
        """Measure how far the keys' partials stand out, above all those that no other part's note has."""
        others = ((self.players[spans.during] | self.chords[spans.during]) > 0).mean(axis=0)
        covered = np.zeros(BANDS)
        for step in PARTIALS:
            covered[step : step + NOTES] = np.maximum(covered[step : step + NOTES], others)
        bands, levels = keys[:, None] + PARTIALS, self.spectrum[spans.during].mean(axis=0, dtype=np.float32)
        sides = levels[(bands[..., None] + [-2, -1, 1, 2]).clip(0)]
        above, free = (levels[bands] - sides.mean(axis=2)).clip(-15, 15), 1 - covered[bands]
        during, start, across, before = (
            _level_db(self.spectrum[span], keys)
            for span in (spans.during, spans.start, spans.across, spans.before)
        )
        early = during[: 2 * EDGE].max(axis=0)
        return {
            "overtone": covered[keys],
            "free partials": free.mean(axis=1),
            "partials": above.mean(axis=1),
            "partials alone": (above * free).sum(axis=1) / (free.sum(axis=1) + 0.5),
            "level": (during.max(axis=0) - self.level_db).clip(-40, 10),
            "level range": np.log(0.5 + np.ptp(across, axis=0)),
            "level rise": (early - start.min(axis=0)).clip(-5, 25),
            "level fall": (before.max(axis=0) - start.min(axis=0)).clip(-5, 25),
        }


@dataclass(frozen=True)
class _Spans:
    """The frames that bear on a note. `start`, `across` and `around` lie ever more widely about its start."""

    during: slice
    start: slice
    across: slice
    around: slice
    early: slice
    before: slice
    after: slice
    earlier: slice


def _level_db(spectrum: np.ndarray, keys: np.ndarray) -> np.ndarray:
    """Return (frame, key): the level of each key's partials together."""
    return 10 * np.log10((10 ** (spectrum[:, keys[:, None] + PARTIALS].astype(np.float32) / 10)).sum(axis=2))


def table(measures: dict[str, np.ndarray | float]) -> np.ndarray:
    """Return (key, measure)."""
    rows = np.empty((len(np.atleast_1d(measures["register"])), len(measures)), np.float32)
    for column, values in enumerate(measures.values()):
        rows[:, column] = values
    return rows
