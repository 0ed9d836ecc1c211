"""Trial fits: the loss of a chunk under other readings of its notes.

One source's notes never overlap, so a single spectrogram tries the same change on all of them at once, and
each note's share of the loss is the sum over its own frames.
"""

import numpy as np
import torch
from torch import Tensor

from hybrid_umss.controls import Controls, fill_rests
from hybrid_umss.ddsp.autoencoder import Decoder
from hybrid_umss.ddsp.partials import Partials
from hybrid_umss.ddsp.reverberation import Reverberation
from hybrid_umss.ddsp.spectrum import STRIDE, WINDOW, power_spectrogram
from hybrid_umss.ddsp.transients import with_transients
from hybrid_umss.dsp.losses import row_divergence
from hybrid_umss.dsp.pitch import hz_to_midi, midi_to_hz
from hybrid_umss.dsp.stft import mean_power
from hybrid_umss.fitting import descent
from hybrid_umss.fitting.descent import FLOOR, NARROW_RATE
from hybrid_umss.frames import HOP

STEPS = 8  # These are enough to learn each source's timbre and each note's pitch.
GAIN_ROUNDS = 2
BLUR_CENTS = 6.0


class Trials:
    """A short fit of one chunk. Its methods try changes to the notes, and return losses as (frame,)."""

    def __init__(
        self, decoder: Decoder, starts: list[Controls], audio: Tensor, accompaniment: Tensor | None = None
    ) -> None:
        self.model = descent.build_model(decoder, starts, audio, accompaniment)
        descent.descend(self.model, descent.spectrum_loss(audio, 1), STEPS, lambda done: None)
        self.frames = len(starts[0].note)
        self.rooms, self.powers = self.model.reverberations(), self.model.powers(NARROW_RATE, BLUR_CENTS)[0]
        rows, bins = self.powers[0].shape
        self.total = sum(self.powers, self.model.others(bins) + FLOOR)
        self.reference = (mean_power(audio, WINDOW, STRIDE * HOP)[:rows, :bins] + FLOOR).sqrt()

    def size(self, source: int) -> np.ndarray:
        """Return the source's summed magnitude in each frame, by which losses are normalised."""
        return self._by_frame(self.powers[source].sqrt().sum(1))

    def doubled(self, source: int, first: int, stop: int) -> bool:
        """Return whether another source has the same pitch for most of these frames."""
        pitch = self.model.sources[source].pitch[first:stop]
        same = [
            s.sounding[first:stop] & ((s.pitch[first:stop] - pitch).abs() < 0.5) for s in self.model.sources
        ]
        return bool((torch.stack(same).sum(0) > 1).float().mean() > 0.5)

    def without(self, source: int | None) -> np.ndarray:
        """Return the loss with one source silent. With None, return the loss as fitted."""
        return self._by_frame(row_divergence(self.reference, [self._others(source)]))

    def replayed(self, source: int, by: int, transpose: int = 0) -> np.ndarray:
        """Return the loss with a source's notes in the usual timbre of the source `by`, and transposed."""
        player = self.model.sources[source]
        pitch, level, _ = player.curves()
        sound = self.model.sources[by].playing(pitch + transpose, level, NARROW_RATE)
        return self._replaced(source, sound)

    def imitated(self, source: int, timbre: np.ndarray) -> np.ndarray:
        """Return the loss with a source's notes played by the decoder alone, from one timbre vector."""
        player = self.model.sources[source]
        pitch, level, _ = player.curves()
        vectors = torch.from_numpy(timbre).to(pitch.device).expand(len(pitch), -1)
        sound = player.decode(midi_to_hz(pitch), vectors, player.harmonics).at_level(level, weighted=False)
        return self._replaced(source, sound)

    def added(self, source: int, notes: Controls) -> np.ndarray:
        """Return the loss with a source playing more notes, on top of all that was fitted."""
        sounding = notes.note > 0
        curves = np.nan_to_num(fill_rests(notes.f0_hz, sounding), nan=440.0), notes.loudness_db, notes.note
        f0_hz, level, note = (torch.from_numpy(values).to(self.total.device) for values in curves)
        sound = self.model.sources[source].playing(hz_to_midi(f0_hz), level, NARROW_RATE)
        return self._with(self.total, sound.scaled(note > 0), note, self.rooms[source])

    def _others(self, source: int | None) -> Tensor:
        return self.total if source is None else (self.total - self.powers[source]).clamp(min=FLOOR)

    def _replaced(self, source: int, sound: Partials) -> np.ndarray:
        player, room = self.model.sources[source], self.rooms[source]
        return self._with(self._others(source), sound.scaled(player.sounding), player.note, room)

    def _with(self, others: Tensor, sound: Partials, note: Tensor, room: Reverberation) -> np.ndarray:
        """Return the loss of one more sound beside `others`, at the gain that suits each frame best."""
        trial = power_spectrogram(with_transients(sound, note), room, NARROW_RATE, BLUR_CENTS)
        for _ in range(GAIN_ROUNDS):
            inverse = (others + trial).rsqrt_()
            weights = trial * inverse
            gain = (inverse.mul_(weights).mul_(self.reference).sum(1) + FLOOR) / (weights.sum(1) + FLOOR)
            trial *= gain.clamp(0.1, 3).square()[:, None]
        return self._by_frame(row_divergence(self.reference, [others, trial]))

    def _by_frame(self, values: Tensor) -> np.ndarray:
        return values.repeat_interleave(STRIDE)[: self.frames].cpu().numpy()
