"""A stage's `variety` section, and the choices that every kind of mixture draws from it."""

from dataclasses import dataclass, field

import numpy as np
import scipy.signal

from hybrid_umss.training.data.augment.responses import measured_room, simulated_room
from hybrid_umss.training.data.augment.room import FALL_DB
from hybrid_umss.training.data.sources.keyboard import RELEASE_S
from hybrid_umss.training.data.sources.techniques import Technique
from hybrid_umss.training.schema import Number


@dataclass(frozen=True)
class Variety:
    """The effects and kinds of playing in a stage's mixtures. Each `_chance` is a probability."""

    works: list[str] = field(default_factory=list)  # of the music21 corpus
    work_chance: Number = 0.0  # that a mixture quotes one, in place of random part-writing
    phone_chance: Number = 0.0
    codec_chance: Number = 0.0
    soft_chance: Number = 0.0  # that a part goes through `play_softly`
    tilt_db: Number = 0.0  # `Acoustics.colour` explains this and `fall_db`.
    fall_db: Number = FALL_DB
    lead_in: int = 24  # frames played before the clip, so that its notes and its room already sound
    measured_room_chance: Number = 0.0  # that all play in one of `data.rooms`
    simulated_room_chance: Number = 0.0  # that they play in one simulated room, if not in a measured one
    noise_chance: Number = 0.0  # of one of `data.noise`
    hum_chance: Number = 0.0
    automatic_gain_chance: Number = 0.0
    accompanist_chance: Number = 0.0  # of a piano or guitar from `data.more_notes`, which has no labels
    family_chance: Number = 0.0  # that all the instruments are of one family
    quiet_chance: Number = 0.0  # that one player is 10 to 22 dB under the others
    run_chance: Number = 0.0  # that one player has very fast runs
    drift_chance: Number = 0.0  # that the ensemble is off the grid of notes, and drifting
    vibrato_chance: Number = 0.0  # that a part has a vibrato of up to a semitone either way
    slide_chance: Number = 0.0  # that a part slides between its notes
    band_chance: Number = 0.0  # that the accompanist is a band, or plays chords, under a song's melody
    doubling_chance: Number = 0.0  # that the accompanist also plays the tune
    singers_chance: Number = 0.0  # that the players are all singers
    sung_tune_chance: Number = 0.0  # that the first player is a singer, whoever the others are
    words_chance: Number = 0.0  # that a sampled voice sings words, with scoops
    strings_chance: Number = 0.0  # that the players are all strings
    techniques: dict[Technique, Number] = field(default_factory=dict)  # the chance of each, for a part
    score_chance: Number = 0.0  # that a mixture quotes one of `data.scores`
    pianist_chance: Number = 0.0  # that the accompanist is one of `data.pianists`
    repeat_chance: Number = 0.0  # that some players have short repeated notes
    trill_chance: Number = 0.0  # that one player trills
    crossing_chance: Number = 0.0  # that one player has a quick line through another's notes
    rest_chance: Number = 0.0  # that a part rests for all or much of the clip
    speech_chance: Number = 0.0  # that one of `data.speech` talks
    counting_chance: Number = 0.0  # that one counts, if none talks
    metronome_chance: Number = 0.0  # of a metronome, if there is neither
    chamber_chance: Number = 0.0  # for Cerberus: that a mixture draws on the keys from `strings_chance` on
    release_s: Number = RELEASE_S  # for Cerberus: see `Keyboard.play`
    plain_chance: Number = 0.0  # for Cerberus: that the instruments are not equalised or transposed

    def responses(self, rooms: list[np.ndarray], seats: int, rng: np.random.Generator) -> list[np.ndarray]:
        """Return a (sample,) response for each seat of one room, or none if the mixture is in no room."""
        if rooms and happens(self.measured_room_chance, rng):
            return measured_room(rooms[rng.integers(len(rooms))], seats, rng)
        if happens(self.simulated_room_chance, rng):
            return list(simulated_room(seats, rng)[:, 0])
        return []


def in_room(audio: np.ndarray, response: np.ndarray) -> np.ndarray:
    """Convolve audio with a room's response, and keep its length and RMS level."""
    wet = scipy.signal.fftconvolve(audio, response[: len(audio)])[: len(audio)]
    return wet * (audio.std() / (wet.std() + 1e-9))


def happens(chance: float, rng: np.random.Generator) -> bool:
    """Draw an event. A chance of 0 draws no number, so an unused option does not change a recipe's data."""
    return chance > 0 and rng.random() < chance
