"""Fit the model of struck notes to a passage of an accompanist's stem, and take single notes out of it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import scipy.fft
import torch
from torch import Tensor

from hybrid_umss.audio import Recording, Samples, padded
from hybrid_umss.controls import Note
from hybrid_umss.ddsp.struck import TOP_HZ, StruckModel, stretched_hz
from hybrid_umss.dsp.losses import kl_divergence
from hybrid_umss.dsp.stft import istft, power, stft
from hybrid_umss.fitting.descent import FLOOR, descend

WINDOW_S = 0.192  # It parts the partials of bass notes, and is short enough for quick ones.
STEPS, FIRST_BLUR_CENTS = 20, 15.0
EARLIER_S = 0.5  # A note that ends this long before the passage still rings into it.
MISFIT = 2.0  # Power of more than this many times the model's is taken for a note that was not heard.
RUNG_DB = -50.0  # A note's share ends where the model is this far under its peak.
VIBRATO_CENTS, LINGER_S = 50.0, 0.2  # A melody note strays this far from its key, and rings on this long.
HEARD_S = 0.5  # A partial's level is its energy over this long.


@dataclass(frozen=True, eq=False)
class Tones:
    """The partials of one played note. Each array is (partial,).

    Attributes:
        level_db: At the note's start and as it decays, in its room, against full scale.
        clarity: From 0 to 1, how much of the recording at that partial is this note's.
        higher_hz: The partials above those that were fitted, up to half of the sample rate.
    """

    hz: np.ndarray
    level_db: np.ndarray
    clarity: np.ndarray
    higher_hz: np.ndarray

    @property
    def total_db(self) -> float:
        return float(10 * np.log10(np.sum(10 ** (self.level_db / 10))))


class FittedPassage:
    """The model of the notes between two samples of a stem. Notes are named by their numbers."""

    @torch.inference_mode(False)  # A caller may render in that mode, in which no gradient can be taken.
    def __init__(
        self, recording: Recording, stem: Samples, notes: Sequence[Note], tuning_hz: float, span: slice
    ) -> None:
        self.span, self.rate = span, recording.rate
        self.window = 4 * scipy.fft.next_fast_len(round(self.rate * WINDOW_S / 4), real=True)
        self.step_s, self._zero_s = self.window / 4 / self.rate, span.start / self.rate
        near = [n for n in notes if n.start_s < span.stop / self.rate and n.end_s > self._zero_s - EARLIER_S]
        self._index = {note.number: index for index, note in enumerate(near)}
        self._mix, ours = self._spectrum(recording.samples), self._spectrum(stem)
        bins = min(ours.shape[-1], round(TOP_HZ * 4 * self.step_s))
        played, others = (power(x[..., :bins]).mean(0) for x in (ours, self._mix - ours))
        self._scale = float(played.sum(1).mean()) / 3 + 1e-20  # A Hann window's bins hold thrice the power.
        played, others = played / self._scale + FLOOR, others / self._scale

        # Where the other players are loud, the stem says little about this instrument.
        magnitudes, trust = played.sqrt(), played / (played + others)
        shifted = [replace(n, start_s=n.start_s - self._zero_s, end_s=n.end_s - self._zero_s) for n in near]
        self._model = StruckModel(shifted, magnitudes, tuning_hz, 4 * self.step_s)

        def loss(model: StruckModel, done: float) -> Tensor:
            terms = model.terms(FIRST_BLUR_CENTS * max(0, 1 - 2.5 * done))
            return (trust * kl_divergence(magnitudes, (model.power(terms) + FLOOR).sqrt())).sum()

        descend(self._model, loss, STEPS, lambda _: None)
        for offset in self._model.offsets.values():
            offset.requires_grad_(False)
        self._terms = self._model.terms()
        self._explained = self._model.power(self._terms)
        self._played, self._notes, self._tuning_hz = played, shifted, tuning_hz
        self._whole = self._explained + others + (played - MISFIT * self._explained).clamp(min=0) + FLOOR

    def share(self, number: int, sound: Samples | None = None, sustained: bool = False) -> np.ndarray:
        """Return a note's part of the recording, or of a `sound` in the stem, as (sample, channel) in `span`.

        A `sustained` note was not struck, so it also gets what the model leaves of the stem at its harmonics.
        """
        own, whole = self._model.note_power(self._terms, self._index[number]), self._whole
        if sound is not None:  # The other players are not in the stem, so they take no share of it.
            left = (self._played - (1 if sustained else MISFIT) * self._explained).clamp(min=0)
            own = own + left * self._harmonics(self._index[number]) if sustained else own
            whole = self._explained + left + FLOOR
        spectrum, top = self._mix if sound is None else self._spectrum(sound), slice(own.shape[1] // 2, None)
        above = own[:, top].sum(1, keepdim=True) / whole[:, top].sum(1, keepdim=True)
        mask = torch.cat([own / whole, above.expand(-1, spectrum.shape[-1] - own.shape[1])], 1)
        level = own.sum(1)
        mask *= (level > level.max() * 10 ** (RUNG_DB / 10))[:, None]
        return istft(
            spectrum * mask, self.window, self.window // 4, self.span.stop - self.span.start
        ).T.numpy()

    def end_s(self, number: int) -> float:
        """Return when a note was damped, as that is fitted."""
        return float(self._model.ends_s()[self._index[number]]) + self._zero_s

    def tones(self, number: int) -> Tones:
        model, index = self._model, self._index[number]
        hz, own = self._hz(index), model.note_power(self._terms, index)
        energy = self.envelopes(number, HEARD_S, round(HEARD_S / self.step_s)).mean(0)
        bins = (hz * model.window_s).round().long().clamp(max=own.shape[1] - 1)
        clarity = (own.square() / self._whole).sum(0)[bins] / (own.sum(0)[bins] + 1e-30)
        ranks = torch.arange(len(hz) + 1, max(len(hz) + 1, self.rate / 2 / float(hz[0])))
        higher = stretched_hz(hz[0], model.stiffness()[index], ranks)
        higher = higher[(higher > hz[-1]) & (higher < self.rate / 2)]
        return Tones(hz.numpy(), 10 * np.log10(energy + 1e-30), clarity.numpy(), higher.numpy())

    def envelopes(self, number: int, held_s: float, rows: int) -> np.ndarray:
        """Return the squared amplitudes (row, partial) of a note that is held so long, from its start."""
        model, index = self._model, self._index[number]
        age_s = torch.arange(rows) * self.step_s
        ringing = model.ringing(age_s.expand(len(self._index), -1))[1][model.note_of_tone == index]
        dry = (ringing * model.damping(age_s - held_s)).T
        return model.in_room(dry.contiguous(), self._hz(index)).numpy() * self._scale

    def _harmonics(self, index: int) -> Tensor:
        """Mark the cells (row, bin) that a harmonic note with vibrato may fill, at this key and time."""
        model, note = self._model, self._notes[index]
        f0_hz = self._tuning_hz * 2 ** ((note.midi - 69) / 12)
        nearest_hz = f0_hz * (model.hz / f0_hz).round().clamp(min=1)
        reach_hz = nearest_hz * (2 ** (VIBRATO_CENTS / 1200) - 1) + 2 / model.window_s  # and the main lobe
        during = (model.times_s > note.start_s - self.step_s) & (model.times_s < note.end_s + LINGER_S)
        return during[:, None] & ((model.hz - nearest_hz).abs() < reach_hz)

    def _hz(self, index: int) -> Tensor:
        return self._model.partials_hz()[self._model.partial_of_tone[self._model.note_of_tone == index]]

    def _spectrum(self, sound: Samples) -> Tensor:
        audio = padded(sound, self.span.start, self.span.stop)
        return stft(torch.from_numpy(audio.T), self.window, self.window // 4)
