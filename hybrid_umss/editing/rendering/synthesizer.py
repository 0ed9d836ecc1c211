"""One fitted line as a synthesizer that can play any controls."""

from functools import cached_property

import numpy as np
import torch

from hybrid_umss.audio import Recording
from hybrid_umss.controls import DRY, Controls, Detail, Room, Source, fill_rests
from hybrid_umss.ddsp.autoencoder import LOW_HARMONICS, Decoder
from hybrid_umss.ddsp.decoding import decode_controls
from hybrid_umss.ddsp.partials import BAND_MEL, Partials, band_count, harmonic_count
from hybrid_umss.ddsp.synth import synthesis_rate
from hybrid_umss.dsp.pitch import hz_to_midi
from hybrid_umss.editing.notes import origins
from hybrid_umss.editing.rendering.placement import Placement
from hybrid_umss.editing.rendering.statistics import SourceStatistics
from hybrid_umss.editing.state import State, find_players
from hybrid_umss.frames import FRAME_S, RATE
from hybrid_umss.instruments import is_voice
from hybrid_umss.io.results.record import TENSORS, damaged, line_seed

# When an instrument's note is transposed, the detail of the lowest harmonics moves with them, as a clarinet's
# weak second harmonic does. That of the high harmonics stays at its frequency, as formants and bandwidth do.
LOW_DETAIL, FORMANT_DETAIL = 4, 12  # the last harmonic that moves wholly, and the first that stays
RUNG_DB = -45.0  # Reverberation has ended once it is this far under its note.


def stored_decoder(state: State) -> Decoder:
    find_players(state)
    weights = {name: torch.tensor(values) for name, values in state._stored.decoder.items()}
    try:
        size = next(source.fitted.timbre.shape[1] for source in state.sources if source.fitted)
        with torch.random.fork_rng(devices=[]):
            decoder = Decoder(size, len(weights["layers.0.bias"]))
        decoder.load_state_dict(weights)
    except (KeyError, RuntimeError) as error:
        raise damaged(state.folder, f"the decoder in {TENSORS} is incomplete") from error
    return decoder.eval().requires_grad_(False)


class Synthesizer:
    """The parts of a line that no edit changes: its decoder, detail, room and stereo placement.

    Attributes:
        rate: The sample rate of the synthesis, which covers the recording's whole band.
        ringing: The number of frames in which reverberation falls to `RUNG_DB`, in its slowest band.
        sings: Whether the line is a voice, whose vowels and consonants stay the same at another pitch.
        format_1: Whether to render with format 1's algorithm. Such a line has no room, and its controls
            describe the downmix.
    """

    def __init__(
        self, decoder: Decoder, recording: Recording, source: Source, rank: int, room: Room | None
    ) -> None:
        line = source.lines[rank]
        assert line.fitted is not None and line.detail is not None and line.stem is not None
        self.decoder, self.recording, self.room = decoder, recording, line.room or room or DRY
        self.fitted, self.detail, self.stem = line.fitted, line.detail, line.stem
        self.format_1 = line.room is None
        self.sings = is_voice(source.program) and not self.format_1
        self.rate = synthesis_rate(recording.rate)
        self.seed = line_seed(source, rank)
        levels_db, decays_s = np.array(self.room.bands())
        self.ringing = max(0, round(((np.minimum(levels_db, 0) - RUNG_DB) / 60 * decays_s).max() / FRAME_S))

    def generator(self, channel: int = 0) -> torch.Generator:
        """Return a new generator with this line's seed, so that a channel's room response never varies."""
        return torch.Generator().manual_seed(self.seed + channel)

    @cached_property
    def statistics(self) -> SourceStatistics:
        return SourceStatistics(self.fitted, self.detail)

    @cached_property
    def placement(self) -> Placement:
        return Placement(self.recording, self.stem, self.fitted, self.room, self.format_1)

    @torch.no_grad()
    def as_fitted(self, frames: slice | np.ndarray) -> Partials:
        """Return the partials of some fitted frames."""
        detail = Detail(self.detail.harmonics_db[frames], self.detail.noise_db[frames])
        return decode_controls(self.decoder, self.fitted.rows(frames), detail, self.rate)

    @torch.no_grad()
    def partials(self, controls: Controls, frames: slice) -> Partials:
        """Return the partials of some frames of `controls`. Each has the detail of its played frame."""
        rows, origin = controls.rows(frames), origins(controls, self.fitted, frames)
        f0_hz = np.nan_to_num(fill_rests(rows.f0_hz, rows.note > 0), nan=440.0)
        played_hz = np.where(origin >= 0, self.fitted.f0_hz[origin], f0_hz)
        harmonics_db = self.detail.harmonics_db[origin].astype(np.float32)
        noise_db = self.detail.noise_db[origin].astype(np.float32)
        keys, new = np.rint(hz_to_midi(f0_hz)).astype(int), (origin < 0) & (rows.note > 0)
        for key in np.unique(keys[new]).tolist():
            tone, of_key = self.statistics.tone(key), new & (keys == key)
            played_hz[of_key] = tone.f0_hz
            harmonics_db[of_key], noise_db[of_key] = tone.harmonics_db, tone.noise_db

        multiples = np.arange(1, harmonic_count(float(f0_hz.min()), self.rate) + 1)
        if self.sings:
            harmonics_db = self._with_vowel(harmonics_db, played_hz, f0_hz, rows.timbre, multiples)
        else:
            harmonics_db = _transposed(harmonics_db, f0_hz / played_hz, multiples)
        bands = np.arange(band_count(self.rate))
        noise_db = noise_db[:, np.minimum(bands, noise_db.shape[1] - 1)]

        def shaped(gains_db: np.ndarray, hz: np.ndarray) -> np.ndarray:
            octaves = np.log2(np.maximum(np.minimum(hz, RATE / 2) / f0_hz[:, None], 1))
            return gains_db * rows.detail_share[:, None] + octaves * rows.brightness_db[:, None]

        detail = Detail(
            shaped(harmonics_db, f0_hz[:, None] * multiples),
            shaped(noise_db, 700 * (10 ** (bands * BAND_MEL / 2595) - 1)) + rows.breath_db[:, None],
        )
        return decode_controls(self.decoder, rows, detail, self.rate)

    def _with_vowel(
        self,
        detail_db: np.ndarray,
        played_hz: np.ndarray,
        f0_hz: np.ndarray,
        timbre: np.ndarray,
        multiples: np.ndarray,
    ) -> np.ndarray:
        """Return (frame, harmonic) detail that keeps the sung spectral envelope at its frequencies."""

        def plain_db(hz: np.ndarray, count: int) -> np.ndarray:
            device = next(self.decoder.parameters()).device
            inputs = (torch.tensor(values, dtype=torch.float32, device=device) for values in (hz, timbre))
            sound = self.decoder(*inputs, max(count, LOW_HARMONICS))
            return 20 * sound.amplitudes[:, :count].log10().cpu().numpy()

        sung_db = plain_db(played_hz, detail_db.shape[1]) + detail_db
        return _read(sung_db, multiples * (f0_hz / played_hz)[:, None]) - plain_db(f0_hz, len(multiples))


def _transposed(harmonics_db: np.ndarray, ratio: np.ndarray, multiples: np.ndarray) -> np.ndarray:
    """Return (frame, harmonic) detail for pitches that are `ratio` times the measured ones."""
    anchored = np.clip((multiples - LOW_DETAIL) / (FORMANT_DETAIL - LOW_DETAIL), 0, 1)
    return _read(harmonics_db, multiples * ratio[:, None] ** anchored)


def _read(harmonics_db: np.ndarray, multiples: np.ndarray) -> np.ndarray:
    """Interpolate (frame, harmonic) at fractional harmonics."""
    last = harmonics_db.shape[1] - 1
    position = np.clip(multiples - 1, 0, last)
    below = position.astype(int)
    low, high = (np.take_along_axis(harmonics_db, np.minimum(below + k, last), 1) for k in (0, 1))
    return low + (position - below) * (high - low)
