"""The power spectrogram of struck or plucked notes: stretched partials that start together and decay.

Each key has one sound, which is a frequency, a level and a decay for each partial. A note adds its own level,
brightness, start and release. Spectra are on the scale of `dsp.stft`, with a hop of a quarter of the window.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn import functional

from hybrid_umss.controls import ROOM_BANDS_HZ, Note
from hybrid_umss.ddsp.reverberation import Reverberation
from hybrid_umss.ddsp.spectrum import BUMP_BINS, LOBE_AREA, LOBE_VARIANCE
from hybrid_umss.dsp.mel import triangles

TOP_HZ = 4000.0  # The model ends here.
PARTIALS, BANDS, LOWEST_BAND_HZ = 24, 8, 40.0  # the most partials of a key, and the bands of the noises
PER_DB = math.log(10) / 10  # the natural logarithm of a decibel of power

# The fit starts from a usual piano in a small room.
MIDDLE_STIFFNESS, STIFFNESS_GROWTH, LEAST_STIFFNESS = 2.8e-4, 0.085, 1e-4  # at middle C, and for each key
DECAY_DB_S, DECAY_HZ = 6.0, 150.0  # A partial falls by so many dB a second, and one more for each so many Hz.
SLOWING = 0.7  # The decay is half as fast after the inverse of this, in seconds.
DAMPER_DB_S, THUD_DB_S = 150.0, 35.0
THUD_DB, THUD_SLOPE_DB, BACKGROUND_DB = -30.0, -4.0, -65.0  # The slope is for each band.
ROOM_DB, ROOM_S, WIDTH_CENTS, SKIRT = -12.0, 0.8, 2.0, 3e-4

OFFSETS = {  # what each offset belongs to, Adam's step size, and the weight of its square in the loss
    "stiffness": ("all", 0.05, 0.0),  # Offsets with no unit in their names are natural logarithms.
    "decay": ("all", 0.05, 0.0),
    "slowing": ("all", 0.05, 0.0),
    "damper": ("all", 0.05, 0.1),
    "thud_decay": ("all", 0.05, 0.0),
    "width": ("all", 0.05, 0.0),
    "click_db": ("all", 0.5, 0.0),
    "skirt_db": ("all", 0.5, 0.0),
    "thud_db": ("band", 1.0, 0.0),
    "background_db": ("band", 1.0, 0.0),
    "room_db": ("room", 1.0, 0.002),
    "room_decay": ("room", 0.05, 0.1),
    "key_cents": ("key", 1.5, 0.002),
    "key_stiffness": ("key", 0.08, 0.3),
    "key_decay": ("key", 0.1, 0.2),
    "partial_hz": ("partial", 0.1, 0.3),
    "partial_db": ("partial", 1.5, 0.001),
    "partial_decay": ("partial", 0.15, 0.2),
    "note_db": ("note", 1.0, 0.001),
    "note_tilt_db": ("note", 0.3, 0.02),
    "note_thud_db": ("note", 1.0, 0.005),
    "note_end_s": ("note", 0.02, 3.0),
    "tone_db": ("tone", 0.5, 0.02),
}


class Terms(NamedTuple):
    """The factors of the dry power. A tone is one partial of one note."""

    envelopes: Tensor  # (tone, row)
    lobes: Tensor  # (partial, bin), the spectrum of a steady partial
    pulses: Tensor  # (note, row), the window's power at the note's start
    clicks: Tensor  # (note, bin), the spread of the note's partials while its start is in the window
    thuds: Tensor  # (note, row), the noise of the hammer and the soundboard
    thud: Tensor  # (bin,), the spectrum of that noise


class StruckModel:
    """Some notes of one instrument. Times are in seconds from the first row of `magnitudes` (row, bin)."""

    def __init__(self, notes: Sequence[Note], magnitudes: Tensor, tuning_hz: float, window_s: float) -> None:
        (rows, bins), new, device = magnitudes.shape, magnitudes.new_tensor, magnitudes.device
        self.window_s, self.hz = window_s, torch.arange(bins, device=device) / window_s
        self.times_s = torch.arange(rows, device=device) * (window_s / 4)
        self._start_s, self._end_s = new([n.start_s for n in notes]), new([n.end_s for n in notes])
        keys, self._key_of_note = new([note.midi for note in notes]).unique(return_inverse=True)
        self._f0_hz = tuning_hz * 2 ** ((keys - 69) / 12)
        self._stiffness = (MIDDLE_STIFFNESS * torch.exp(STIFFNESS_GROWTH * (keys - 60))).clamp(
            LEAST_STIFFNESS
        )

        self._ranks = torch.arange(1, PARTIALS + 1, device=device).to(keys.dtype)
        hz = stretched_hz(self._f0_hz[:, None], self._stiffness[:, None], self._ranks)
        audible = (hz < self.hz[-1]) | (self._ranks == 1)
        self._key_of_partial, self._rank_of_partial = audible.nonzero().T
        self.note_of_tone, self._rank_of_tone = audible[self._key_of_note].nonzero().T
        partials = audible.flatten().cumsum(0).view(audible.shape) - 1
        self.partial_of_tone = partials[self._key_of_note[self.note_of_tone], self._rank_of_tone]
        hz = hz[audible]

        counts = {"all": 1, "band": BANDS, "room": len(ROOM_BANDS_HZ), "key": len(keys), "partial": len(hz)}
        counts |= {"note": len(notes), "tone": len(self.note_of_tone)}
        self.offsets = {
            name: magnitudes.new_zeros(counts[kind], requires_grad=True)
            for name, (kind, *_) in OFFSETS.items()
        }
        octaves = torch.log2(self.hz.clamp(LOWEST_BAND_HZ) / LOWEST_BAND_HZ)
        self._bands = triangles(octaves / octaves[-1] * (BANDS - 1), BANDS)
        self._spread = 1 / (math.pi**2 * (((self.hz - hz[:, None]) * window_s).square() + 3))
        self._decay_db_s = DECAY_DB_S + hz / DECAY_HZ

        # A partial starts at the mean of its levels once the window has passed its notes' starts.
        row = (self._start_s * (4 / window_s) + 2).round().long().clamp(0, rows - 1)[self.note_of_tone]
        column = (hz * window_s).round().long().clamp(max=bins - 1)[self.partial_of_tone]
        seen_db = 20 * torch.log10(torch.max_pool1d(magnitudes, 3, 1, 1)[row, column] + 1e-5)
        total_db = torch.zeros_like(hz).index_add(0, self.partial_of_tone, seen_db)
        self._level_db = total_db / self.partial_of_tone.bincount() - 2

    def free(self) -> list[tuple[Tensor, float, float]]:
        """Return each free parameter, with Adam's step size and the weight of its square in the loss."""
        return [(self.offsets[name], step, weight) for name, (_, step, weight) in OFFSETS.items()]

    def stiffness(self) -> Tensor:
        """Return each note's inharmonicity coefficient."""
        return self._key_stiffness()[self._key_of_note]

    def ends_s(self) -> Tensor:
        """Return when each note is damped. Its start stays as it was heard, which is more exact."""
        return self._end_s + self.offsets["note_end_s"]

    def partials_hz(self) -> Tensor:
        f0_hz, keys = self._f0_hz * 2 ** (self.offsets["key_cents"] / 1200), self._key_of_partial
        hz = stretched_hz(f0_hz[keys], self._key_stiffness()[keys], self._ranks[self._rank_of_partial])
        return hz + self.offsets["partial_hz"]

    def ringing(self, age_s: Tensor) -> tuple[Tensor, Tensor]:
        """Return each tone's power at its start, and undamped at the ages (note, row) as (tone, row)."""
        offsets, notes, partials = self.offsets, self.note_of_tone, self.partial_of_tone
        tilt_db = offsets["note_tilt_db"][notes] * self._ranks.log2()[self._rank_of_tone]
        level_db = (self._level_db + offsets["partial_db"])[partials] + offsets["note_db"][notes]
        level = PER_DB * (level_db + tilt_db + offsets["tone_db"])
        faster = offsets["decay"] + offsets["key_decay"][self._key_of_partial] + offsets["partial_decay"]
        rate, slowing = (
            (PER_DB * self._decay_db_s * faster.exp())[partials],
            SLOWING * offsets["slowing"].exp(),
        )
        slowed_s = (torch.log1p(age_s.clamp(min=0) * slowing) / slowing).index_select(0, notes)
        return level.exp(), torch.addcmul(level[:, None], -rate[:, None], slowed_s).exp()

    def damping(self, past_end_s: Tensor) -> Tensor:
        """Return the share of a note's power that its damper leaves."""
        rate = PER_DB * DAMPER_DB_S * self.offsets["damper"].exp()
        return torch.exp((-rate * functional.softplus(past_end_s, 50)).clamp(min=-20))

    def terms(self, blur_cents: float = 0.0) -> Terms:
        """Return the factors. `blur_cents` widens the lobes, so that a wrong pitch has a useful gradient."""
        offsets, age_s = self.offsets, self.times_s - self._start_s[:, None]
        turn = (age_s / self.window_s).clamp(-0.5, 0.5) * (2 * math.pi)
        entered = (0.5 + (turn + turn.sin()) / (2 * math.pi)).square()  # of a partial's peak in the window
        first, ringing = self.ringing(age_s)
        gate = entered * self.damping(self.times_s - self.ends_s()[:, None])
        by_partial = first.new_zeros(len(age_s), len(self._spread))
        by_partial = by_partial.index_put((self.note_of_tone, self.partial_of_tone), first)
        thud_fall = PER_DB * THUD_DB_S * offsets["thud_decay"].exp() * age_s.clamp(0, 2)
        thuds = entered * torch.exp(PER_DB * offsets["note_thud_db"][:, None] - thud_fall)
        bands_db = offsets["thud_db"] + THUD_DB + THUD_SLOPE_DB * torch.arange(BANDS, device=first.device)
        return Terms(
            envelopes=ringing * gate.index_select(0, self.note_of_tone),
            lobes=self._lobes(blur_cents),
            pulses=(turn / 2).cos().square().square(),
            clicks=by_partial @ self._spread * torch.exp(PER_DB * offsets["click_db"]),
            thuds=thuds * by_partial.sum(1, keepdim=True),
            thud=torch.exp(PER_DB * (self._bands @ bands_db)),
        )

    def power(self, terms: Terms) -> Tensor:
        """Return the power (row, bin) of all the notes in their room, and of the steady background."""
        by_partial = terms.envelopes.new_zeros(len(terms.lobes), len(self.times_s))
        dry = by_partial.index_add(0, self.partial_of_tone, terms.envelopes).T @ terms.lobes
        dry = dry + terms.pulses.T @ terms.clicks + terms.thuds.sum(0)[:, None] * terms.thud
        background_db = self._bands @ self.offsets["background_db"] + BACKGROUND_DB
        return self.in_room(dry, self.hz) + torch.exp(PER_DB * background_db)

    def note_power(self, terms: Terms, index: int) -> Tensor:
        """Return the power (row, bin) of one note in its room."""
        tones = self.note_of_tone == index
        dry = terms.envelopes[tones].T @ terms.lobes[self.partial_of_tone[tones]]
        dry += terms.pulses[index, :, None] * terms.clicks[index] + terms.thuds[index, :, None] * terms.thud
        return self.in_room(dry, self.hz)

    def in_room(self, power: Tensor, hz: Tensor) -> Tensor:
        """Add the room's tail to `power` (row, column), whose columns lie at `hz`."""
        room = Reverberation(ROOM_DB + self.offsets["room_db"], ROOM_S * self.offsets["room_decay"].exp())
        return room.added_to(power, hz, self.window_s / 4)

    def _key_stiffness(self) -> Tensor:
        return self._stiffness * (self.offsets["stiffness"] + self.offsets["key_stiffness"]).exp()

    def _lobes(self, blur_cents: float) -> Tensor:
        centre = self.partials_hz()[:, None] * self.window_s
        width = (blur_cents + WIDTH_CENTS * self.offsets["width"].exp()) * (math.log(2) / 1200)
        variance = LOBE_VARIANCE + (centre.detach() * width).square()
        first = (centre.detach().long() - (BUMP_BINS // 2 - 1)).clamp(0, len(self.hz) - BUMP_BINS)
        taps = first + torch.arange(BUMP_BINS, device=centre.device)
        distance = (taps - centre).square()
        lobe = (
            torch.exp((-0.5 * distance / variance).clamp(min=-20))
            * LOBE_AREA
            / (2 * math.pi * variance).sqrt()
        )
        skirt = SKIRT * torch.exp(PER_DB * self.offsets["skirt_db"]) / (1 + distance.detach())
        return torch.zeros_like(self._spread).scatter(1, taps, lobe + skirt)


def stretched_hz(f0_hz: Tensor, stiffness: Tensor, ranks: Tensor) -> Tensor:
    """Return the frequencies of a stiff string's partials, whose first is `f0_hz`."""
    return f0_hz * ranks * ((1 + stiffness * ranks.square()) / (1 + stiffness)).sqrt()
