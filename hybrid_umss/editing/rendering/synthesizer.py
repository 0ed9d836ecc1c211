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
from hybrid_umss.editing.state import State, check_fitted
from hybrid_umss.frames import FRAME_S, RATE
from hybrid_umss.instruments import is_voice
from hybrid_umss.io.results.record import TENSORS, damaged, line_seed

# In an instrument's transposed note, the detail of harmonics up to the first of these goes with them, as a
# clarinet's weak second does. From the second on it stays at its frequency, as formants and bandwidth do.
OWN_HARMONICS, FORMANT_HARMONICS = 4, 12
RUNG_DB = -45.0  # against the note


def stored_decoder(state: State) -> Decoder:
    check_fitted(state)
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
    """The parts of a source that no edit changes: its decoder, detail, room and stereo placement.

    Attributes:
        rate: The rate that it is synthesized at, which holds all of the recording's band.
        sings: Whether it is a voice, whose vowels and consonants stay as they are at another pitch.
        format_1: Whether it was stored with no room of its own, and with controls for the downmix. Such a
            source is rendered as the release that stored it did.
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
        self.seed = line_seed(source.name, rank)

    def generator(self, channel: int = 0) -> torch.Generator:
        """A new generator with this source's seed, so that a channel's room response is always the same."""
        return torch.Generator().manual_seed(self.seed + channel)

    @cached_property
    def ringing(self) -> int:
        """The frames that a note's reverberation takes to fall to `RUNG_DB`, in its slowest band."""
        levels_db, decays_s = np.array(self.room.bands())
        return max(0, round(((np.minimum(levels_db, 0) - RUNG_DB) / 60 * decays_s).max() / FRAME_S))

    @cached_property
    def statistics(self) -> SourceStatistics:
        return SourceStatistics(self.fitted, self.detail)

    @cached_property
    def placement(self) -> Placement:
        return Placement(self.recording, self.stem, self.fitted, self.room, self.format_1)

    @torch.no_grad()
    def as_fitted(self, frames: slice | np.ndarray) -> Partials:
        """The partials of some fitted frames."""
        detail = Detail(self.detail.harmonics_db[frames], self.detail.noise_db[frames])
        return decode_controls(self.decoder, self.fitted.rows(frames), detail, self.rate)

    @torch.no_grad()
    def partials(self, controls: Controls, frames: slice) -> Partials:
        """The partials of some frames of any controls, each with the detail of the frame it came from."""
        own, origin = controls.rows(frames), origins(controls, self.fitted, frames)
        f0_hz = np.nan_to_num(fill_rests(own.f0_hz, own.note > 0), nan=440.0)
        played_hz = np.where(origin >= 0, self.fitted.f0_hz[origin], f0_hz)
        harmonics_db = self.detail.harmonics_db[origin].astype(np.float32)
        noise_db = self.detail.noise_db[origin].astype(np.float32)
        keys, new = np.rint(hz_to_midi(f0_hz)).astype(int), (origin < 0) & (own.note > 0)
        for key in np.unique(keys[new]).tolist():
            tone, rows = self.statistics.tone(key), new & (keys == key)
            played_hz[rows], harmonics_db[rows], noise_db[rows] = tone.f0_hz, tone.harmonics_db, tone.noise_db

        multiples = np.arange(1, harmonic_count(float(f0_hz.min()), self.rate) + 1)
        if self.sings:
            harmonics_db = self._with_vowel(harmonics_db, played_hz, f0_hz, own.timbre, multiples)
        else:
            harmonics_db = _transposed(harmonics_db, f0_hz / played_hz, multiples)
        bands = np.arange(band_count(self.rate))
        noise_db = noise_db[:, np.minimum(bands, noise_db.shape[1] - 1)]

        def shaped(gains_db: np.ndarray, hz: np.ndarray) -> np.ndarray:
            octaves = np.log2(np.maximum(np.minimum(hz, RATE / 2) / f0_hz[:, None], 1))
            return gains_db * own.detail_share[:, None] + octaves * own.brightness_db[:, None]

        detail = Detail(
            shaped(harmonics_db, f0_hz[:, None] * multiples),
            shaped(noise_db, 700 * (10 ** (bands * BAND_MEL / 2595) - 1)) + own.breath_db[:, None],
        )
        return decode_controls(self.decoder, own, detail, self.rate)

    def _with_vowel(
        self,
        detail_db: np.ndarray,
        played_hz: np.ndarray,
        f0_hz: np.ndarray,
        timbre: np.ndarray,
        multiples: np.ndarray,
    ) -> np.ndarray:
        """(frame, harmonic) detail, under which the whole envelope of the sung spectrum stays in place."""

        def plain_db(hz: np.ndarray, count: int) -> np.ndarray:
            device = next(self.decoder.parameters()).device
            inputs = (torch.tensor(values, dtype=torch.float32, device=device) for values in (hz, timbre))
            return (
                20
                * self.decoder(*inputs, max(count, LOW_HARMONICS)).amplitudes[:, :count].log10().cpu().numpy()
            )

        sung_db = plain_db(played_hz, detail_db.shape[1]) + detail_db
        return _read(sung_db, multiples * (f0_hz / played_hz)[:, None]) - plain_db(f0_hz, len(multiples))


def _transposed(harmonics_db: np.ndarray, ratio: np.ndarray, multiples: np.ndarray) -> np.ndarray:
    """(frame, harmonic) detail, for pitches `ratio` times those that it was measured at."""
    anchored = np.clip((multiples - OWN_HARMONICS) / (FORMANT_HARMONICS - OWN_HARMONICS), 0, 1)
    return _read(harmonics_db, multiples * ratio[:, None] ** anchored)


def _read(harmonics_db: np.ndarray, multiples: np.ndarray) -> np.ndarray:
    """Interpolate (frame, harmonic) at fractional harmonics."""
    last = harmonics_db.shape[1] - 1
    position = np.clip(multiples - 1, 0, last)
    below = position.astype(int)
    low, high = (np.take_along_axis(harmonics_db, np.minimum(below + k, last), 1) for k in (0, 1))
    return low + (position - below) * (high - low)
