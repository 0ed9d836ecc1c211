"""A change of a played note's pitch, made in the recording's own sound and not by the synthesizer.

The note is read a little faster or slower. Whenever that has run half a period ahead or behind, the reading
steps back by one period, where the sound is the same. So the note keeps its time, attack, room and place.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property

import numpy as np

from hybrid_umss.audio import Samples
from hybrid_umss.controls import Controls, note_spans
from hybrid_umss.dsp.pitch import hz_to_midi
from hybrid_umss.dsp.resample import resample
from hybrid_umss.editing.changes import TAIL, differs, reshaped
from hybrid_umss.editing.notes import LEAP, audible
from hybrid_umss.editing.rendering.shares import Shares
from hybrid_umss.editing.rendering.synthesizer import Synthesizer
from hybrid_umss.editing.rendering.voices import CORRELATED_S, Vowels, sparing_consonants
from hybrid_umss.frames import FRAME_S

WIDEST_CENTS, WIDEST_SUNG_CENTS = 100 * LEAP, 1250.0  # Only retuning keeps a voice's words.
DRY_DB = -12.0  # In a room under this level, earlier pitches are not heard beside the present one.
# A shift is steady if it stays this near its median over a vibrato's period. A change of vibrato is left to
# the synthesizer, since it would also swing the reverberation, which holds earlier pitches.
STEADY_CENTS, STEADY_FRAMES = 1.5, 11
RETURN_CENTS = 3.0  # A note that continues after an edit is detuned this much until it is back in phase.
# A step back is a fade, for this share of the time between steps or this many periods, whichever is longer.
STEP_SHARE, STEP_PERIODS = 0.25, 8
OVERSAMPLING = 4  # Linear interpolation then loses under 0.5 dB at the top of the band.
MARGIN_S = 0.02  # The resampler reads this far either side.


class Retuning:
    """Retunes some fitted `frames` to `f0_hz`, which covers all frames. It changes the samples in `span`."""

    def __init__(self, synthesizer: Synthesizer, frames: slice, f0_hz: np.ndarray) -> None:
        self._synthesizer, self._frames, self._f0_hz = synthesizer, frames, f0_hz
        ratio = f0_hz[frames] / synthesizer.fitted.f0_hz[frames].astype(float)
        self._places, self._old_hz, self._ahead = _reading(frames, ratio, synthesizer)
        self._step = np.clip(STEP_PERIODS * np.abs(ratio - 1).max(), STEP_SHARE, 1)
        self.span = slice(*(round(f * FRAME_S * synthesizer.recording.rate) for f in self._places[[0, -1]]))

    @cached_property
    def _vowels(self) -> Vowels:
        return Vowels(self._synthesizer, self._frames, self._f0_hz)

    def difference(self, shares: Shares, keep: np.ndarray, first: int, stop: int) -> np.ndarray:
        """Return what the retuning adds to some samples of the stem, whose frames have the gains `keep`."""
        rate, gains = self._synthesizer.recording.rate, np.zeros_like(keep)
        gains[self._frames] = keep[self._frames]
        around = round(CORRELATED_S * rate)
        samples, tone = np.arange(first - around, stop + around), shares.weighted(gains)
        position = samples / (rate * FRAME_S)
        period = np.interp(position, self._places, rate / self._old_hz)
        ahead = np.interp(position, self._places, self._ahead) % 1

        old = new = self._reader(tone, samples)
        if self._synthesizer.sings:
            new = self._reader(self._vowels.applied_to(tone), samples)
        share = np.clip((ahead - 0.5) / self._step + 0.5, 0, 1).astype(np.float32)[:, None]
        early, late = new(ahead * period), new((ahead - 1) * period)
        change = early + (late - early) * share * share * (3 - 2 * share) - old(0 * period)
        if self._synthesizer.sings:
            change = sparing_consonants(change, old(-period / 2), old(period / 2), rate)
        fade = np.minimum(position - self._places[0], (self._places[-1] - position) / (TAIL / 2)).clip(0, 1)
        return (change * fade.astype(np.float32)[:, None])[around:-around]

    def _reader(self, audio: Samples, samples: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
        """Return a function that reads consecutive `samples`, each at an offset of up to a period."""
        margin = round((1 / self._old_hz.min() + MARGIN_S) * self._synthesizer.recording.rate)
        first, stop = int(samples[0]) - margin, int(samples[-1]) + 1 + margin
        padded = np.pad(audio[max(0, first) : stop], ((max(0, -first), 0), (0, 0)))
        fine = resample(padded, 1, OVERSAMPLING, OVERSAMPLING * (stop - first))

        def read(offsets: np.ndarray) -> np.ndarray:
            position = OVERSAMPLING * (samples - first + offsets)
            below = position.astype(int)
            return fine[below] + (fine[below + 1] - fine[below]) * (position % 1).astype(np.float32)[:, None]

        return read


def retunings(synthesizer: Synthesizer, controls: Controls) -> tuple[list[Retuning], Controls]:
    """Return the retunings that can render edits of pitch, and the controls without those edits."""
    fitted, tone = synthesizer.fitted, tones(synthesizer.fitted)
    shifted = differs(controls, fitted, "f0_hz") & audible(controls)
    otherwise = reshaped(replace(controls, f0_hz=fitted.f0_hz), fitted) & audible(controls)
    chosen = np.isin(tone, tone[shifted]) & ~np.isin(tone, tone[otherwise]) & (tone > 0)
    # With no earlier pitches ringing, a voice is read straight through its glides from note to note.
    legato = synthesizer.sings and synthesizer.room.level_db < DRY_DB
    widest = WIDEST_SUNG_CENTS if synthesizer.sings else WIDEST_CENTS
    wanted_hz, f0_hz = np.where(shifted, controls.f0_hz, fitted.f0_hz), controls.f0_hz.copy()
    found = []
    for first, stop in note_spans(chosen * (1 if legato else tone)):
        span = slice(first, stop)
        cents = 1200 * np.log2(wanted_hz[span] / fitted.f0_hz[span].astype(float))
        if not (0 < np.abs(cents).max() <= widest and (legato or _is_steady(cents))):
            continue
        f0_hz[span] = np.where(shifted[span], fitted.f0_hz[span], f0_hz[span])
        edges = np.flatnonzero(cents)[[0, -1]]  # After a leap there, the tone rings on alone.
        begin, end = np.where(np.abs(cents[edges]) > 100 * LEAP, first + edges + [0, 1], [first, stop])
        found.append(Retuning(synthesizer, slice(int(begin), int(end)), wanted_hz))
    return found, replace(controls, f0_hz=f0_hz)


def tones(controls: Controls) -> np.ndarray:
    """Number the frames as `note` does, but give consecutive notes of one pitch the same number."""
    held = np.abs(np.diff(hz_to_midi(controls.f0_hz), prepend=np.nan)) < LEAP
    return np.cumsum((np.diff(controls.note, prepend=0) != 0) & ~held) * audible(controls)


def _is_steady(cents: np.ndarray) -> bool:
    padded = np.pad(cents, STEADY_FRAMES // 2, "edge")
    swing = np.abs(cents - np.median(np.lib.stride_tricks.sliding_window_view(padded, STEADY_FRAMES), 1))
    return bool(np.ptp(cents[cents != 0]) < 2 * STEADY_CENTS or swing[cents != 0].max() < STEADY_CENTS)


def _reading(frames: slice, ratio: np.ndarray, synthesizer: Synthesizer) -> tuple[np.ndarray, ...]:
    """Return the frames that change, their old pitch, and how many periods the new sound is ahead there.

    The shift of a tone's first frame also holds just before it, and that of its last in its tail.
    """
    fitted, ringing = synthesizer.fitted, max(TAIL, synthesizer.ringing)
    lead, usual_hz = TAIL // 4, np.median(fitted.f0_hz[frames][-TAIL:])
    f0_hz = np.concatenate([np.pad(fitted.f0_hz[frames], (lead, 0), "edge"), np.full(ringing, usual_hz)])
    gained = (np.pad(ratio, (lead, ringing), "edge") - 1) * f0_hz * FRAME_S  # periods, in each frame
    note, last = np.pad(fitted.note[frames], (lead, ringing)), len(gained)
    for first, stop in note_spans((gained == 0).astype(int)):
        if first:
            behind = np.round(gained[:first].sum()) - gained[:first].sum()
            slowly = int(abs(behind) / ((2 ** (RETURN_CENTS / 1200) - 1) * f0_hz[first] * FRAME_S)) + 1
            left = max(TAIL - 2, int((note[first:] == note[first - 1]).sum()))
            returning = min(slowly, left, stop - first)
            gained[first : first + returning] = behind / returning
            last = min(last, first + returning + TAIL // 2 + 1) if stop == len(gained) else last
    ahead, begin = np.cumsum(gained) - gained / 2, max(0, int(np.flatnonzero(gained)[0]) - 1)
    return frames.start - lead + np.arange(begin, last), f0_hz[begin:last], ahead[begin:last]
