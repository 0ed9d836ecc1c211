"""Batches of labelled mixtures."""

from dataclasses import dataclass, field, replace

import numpy as np
from torch import Tensor, from_numpy

from hybrid_umss.controls import Note
from hybrid_umss.frames import FRAME_S, HOP
from hybrid_umss.instruments import INSTRUMENTS, PLACES
from hybrid_umss.training.data.augment.devices import automatic_gain, through_codec, through_phone
from hybrid_umss.training.data.augment.dynamics import play_softly
from hybrid_umss.training.data.augment.noise import hum, recorded_noise
from hybrid_umss.training.data.augment.room import Acoustics
from hybrid_umss.training.data.material import Material
from hybrid_umss.training.data.players import pick, sections
from hybrid_umss.training.data.repertoire import with_figures, with_rest
from hybrid_umss.training.data.sources.arranger import Song, arrange, new_song, tune
from hybrid_umss.training.data.sources.composer import compose, fast_run
from hybrid_umss.training.data.sources.corpus import quote, read_works
from hybrid_umss.training.data.sources.part import Part, Player, Style
from hybrid_umss.training.data.sources.scores import excerpt
from hybrid_umss.training.data.sources.techniques import STRINGS
from hybrid_umss.training.data.tensors import Tensors
from hybrid_umss.training.data.variety import Variety, happens, in_room

ACCOMPANIST_RANGES = [(36, 57), (48, 67), (55, 74), (60, 88)]
LINE_UPS = (
    *[("piano",)] * 3,
    ("guitar",),
    ("piano", "bass", "drums"),
    ("guitar", "bass", "drums"),
    ("piano", "guitar", "bass", "drums"),
)
PART_CHANCES = (0.1, 0.4, 0.25, 0.2, 0.05)  # of one to five parts
TWIN_CHANCE = 0.1
SAME_PLAYER_CHANCE = 0.35  # that a source's counterpart in the paired mixture is the same player
LEVEL_DB = 3.5
ABSENT = -1


@dataclass(frozen=True)
class Batch(Tensors):
    """Mixtures in pairs: items `2k` and `2k + 1` have the same instruments in the same slots.

    The two play different music in different rooms, so each is the other's query. Unused slots are silent.
    """

    mix: Tensor  # (batch, sample)
    sources: Tensor  # (batch, source, sample)
    instrument: Tensor  # (batch, source): index into LEARNED, or ABSENT
    note: Tensor  # (batch, source, frame), and the next two, as in `Part`
    pitch: Tensor
    onset: Tensor


@dataclass(eq=False)
class Mixtures:
    """Draws mixtures of `frames` frames. All randomness comes from the generator passed in."""

    material: Material
    frames: int
    part_chances: tuple[float, ...] = PART_CHANCES
    room_chance: float = 0.6  # of a light reverberation, for a mixture that `variety` puts in no room
    variety: Variety = field(default_factory=Variety)

    def __post_init__(self) -> None:
        self.works, self.played = read_works(self.variety.works), self.frames + self.variety.lead_in
        self.acoustics = Acoustics(self.played * HOP, np.random.default_rng(0))
        self.sections = sections(sorted(self.material.players, key=lambda e: PLACES[e[0].instrument]))

    def batch(self, size: int, rng: np.random.Generator) -> Batch:
        """Draw `size` mixtures. If that is odd, the last has no counterpart."""
        slots, lead_in = len(self.part_chances), self.variety.lead_in
        sources = np.zeros((size, slots, self.frames * HOP), np.float32)
        mix = np.zeros((size, self.frames * HOP), np.float32)
        instrument = np.full((size, slots), ABSENT)
        note = np.zeros((size, slots, self.frames), np.int64)
        pitch, onset = np.full(note.shape, np.nan, np.float32), np.zeros(note.shape, np.float32)
        players: list[Player] = []
        for item in range(size):
            players = [self._counterpart(p, rng) for p in players] if item % 2 else self._ensemble(rng)
            parts, others = self._perform(players, rng)
            for slot, (player, part) in enumerate(zip(players, parts, strict=True)):
                sources[item, slot] = part.audio[lead_in * HOP :]
                instrument[item, slot] = PLACES[player.instrument]
                note[item, slot], pitch[item, slot] = part.note[lead_in:], part.pitch[lead_in:]
                onset[item, slot] = part.onset[lead_in:]
            mix[item] = sources[item].sum(0) + (others + self._noise(rng))[lead_in * HOP :]
            if happens(self.variety.automatic_gain_chance, rng):
                gains = automatic_gain(mix[item], rng)
                mix[item] *= gains
                sources[item] *= gains
            if happens(self.variety.phone_chance, rng):
                mix[item] = through_phone(mix[item], rng)
            if happens(self.variety.codec_chance, rng):
                mix[item] = through_codec(mix[item], rng)
            # The networks take a recording scaled to an RMS of 1, so an excerpt may be louder or softer.
            gain = 10 ** (rng.normal(-1, 4) / 20) / np.sqrt(len(players))
            mix[item] *= gain
            sources[item] *= gain
        return Batch(*map(from_numpy, (mix, sources, instrument, note, pitch, onset)))

    def _perform(self, players: list[Player], rng: np.random.Generator) -> tuple[list[Part], np.ndarray]:
        """Return each player's part as the microphone gets it, and the sound that is none of theirs."""
        variety, repertoire, seconds = self.variety, self.material.repertoire, self.played * FRAME_S
        players = repertoire.with_techniques(players, variety, rng)
        accompanied = bool(self.material.accompanists) and happens(variety.accompanist_chance, rng)
        song = new_song(seconds, rng) if accompanied and happens(variety.band_chance, rng) else None
        written = self._write([player.range for player in players], accompanied, song, rng)
        written = with_figures(written, players, seconds, variety, rng)
        passing, waiting = repertoire.passing_sound(self.played * HOP, variety, rng)
        responses = variety.responses(self.material.rooms, len(players) + accompanied, rng)
        reverberant = rng.random() < self.room_chance and not responses
        uneven = len(players) > 1 and happens(variety.quiet_chance, rng)
        quiet = rng.integers(len(players)) if uneven else None
        ensemble = Style()
        if happens(variety.drift_chance, rng):
            ensemble = Style(tuning=rng.uniform(-0.3, 0.3), drift=rng.normal(0, 0.04))
        parts = []
        for slot, (player, notes) in enumerate(zip(players, written, strict=False)):
            vibrato = rng.uniform(0.35, 1.0) if happens(variety.vibrato_chance, rng) else 0.0
            style = replace(ensemble, vibrato=vibrato, slides=happens(variety.slide_chance, rng))
            sung = player.instrument == "voice" and happens(variety.words_chance, rng)
            part = player.play(notes, self.played, rng, replace(style, sung=sung))
            part = with_rest(part, rng) if waiting or happens(variety.rest_chance, rng) else part
            audio = part.audio
            if happens(variety.soft_chance, rng):
                audio = play_softly(audio, player.instrument, rng)
            audio = self.acoustics.colour(audio, reverberant, rng, variety.tilt_db, variety.fall_db)
            audio = in_room(audio, responses[slot]) if responses else audio
            level_db = -rng.uniform(10, 22) if slot == quiet else rng.normal(0, LEVEL_DB)
            parts.append(replace(part, audio=audio * 10 ** (level_db / 20)))
        others = np.zeros(self.played * HOP, np.float32)
        if passing is not None:
            others = self.acoustics.colour(passing, reverberant, rng, tilt_db=1.5)
            others = in_room(others, responses[-1]) if responses else others
        if not accompanied:
            return parts, others
        doubled = written[:1] if happens(variety.doubling_chance, rng) else []
        lines = written[len(players) :] + doubled
        audio = self._band(song, lines, rng) if song else self._accompany(lines, rng)
        audio = self.acoustics.colour(audio / (audio.std() + 1e-6), False, rng, tilt_db=1.5)
        audio = audio * 10 ** (rng.uniform(-9, 4) / 20)
        return parts, others + (in_room(audio, responses[-1]) if responses else audio)

    def _write(
        self, ranges: list[tuple[int, int]], accompanied: bool, song: Song | None, rng: np.random.Generator
    ) -> list[list[Note]]:
        """Return a line for each range, and then any lines of an accompanist who does not play `song`."""
        variety, scores, seconds = self.variety, self.material.repertoire.scores, self.played * FRAME_S
        everyone = ranges + ACCOMPANIST_RANGES * accompanied
        if song:
            written = [tune(song, *limits, seconds, rng) for limits in ranges]
        elif scores and happens(variety.score_chance, rng):
            quoted = excerpt(scores, ranges, accompanied, seconds, rng)
            written = [*quoted.lines, quoted.piano]
        elif self.works and happens(variety.work_chance, rng):
            written = quote(self.works[rng.integers(len(self.works))], everyone, seconds, rng)
        else:
            written = compose(everyone, seconds, rng)
        if happens(variety.run_chance, rng):
            written[0] = fast_run(*ranges[0], seconds, rng)
        return written

    def _accompany(self, lines: list[list[Note]], rng: np.random.Generator) -> np.ndarray:
        pianists = self.material.repertoire.pianists
        if pianists and happens(self.variety.pianist_chance, rng):
            return pianists[rng.integers(len(pianists))].play(self.played * HOP, rng)[0]
        keyboard = self.material.accompanists[rng.integers(len(self.material.accompanists))]
        pedal_s = max(0.0, rng.uniform(-0.4, 0.6))
        written = [note for line in lines for note in line]
        notes = [Note(n.start_s, n.end_s + pedal_s, n.midi, int(rng.integers(55, 100))) for n in written]
        return keyboard.play(notes, self.played * HOP, rng)[0]

    def _band(self, song: Song, doubled: list[list[Note]], rng: np.random.Generator) -> np.ndarray:
        """Return a band's sound. Its first player also plays the lines in `doubled`."""
        audio = np.zeros(self.played * HOP, np.float32)
        for source in LINE_UPS[rng.integers(len(LINE_UPS))]:
            real = [k for k in self.material.accompanists if k.source == source]
            rendered = [k for k in self.material.band if k.source == source]
            choices = real if real and rng.random() < 0.6 else rendered
            if choices:
                notes = [*arrange(source, song, rng), *(note for line in doubled for note in line)]
                sound = choices[rng.integers(len(choices))].play(notes, len(audio), rng)[0]
                audio += sound * (10 ** (rng.normal(0, LEVEL_DB) / 20) / (sound.std() + 1e-6))
                doubled = []
        return audio

    def _noise(self, rng: np.random.Generator) -> np.ndarray:
        noise = self.acoustics.noise(rng)
        if self.material.noises and happens(self.variety.noise_chance, rng):
            noise += recorded_noise(self.material.noises, len(noise), rng) * 10 ** (rng.uniform(-28, -3) / 20)
        if happens(self.variety.hum_chance, rng):
            noise += hum(len(noise), rng) * 10 ** (rng.uniform(-28, -3) / 20)
        return noise

    def _ensemble(self, rng: np.random.Generator) -> list[Player]:
        count = 1 + rng.choice(len(self.part_chances), p=self.part_chances)
        choices = list(self.sections)
        if "voice" in choices and happens(self.variety.singers_chance, rng):
            choices, count = ["voice"], min(count, int(rng.choice([1, 2, 2, 3])))
        if happens(self.variety.family_chance, rng):
            family = INSTRUMENTS[choices[rng.integers(len(choices))]].family
            choices = [name for name in choices if INSTRUMENTS[name].family == family]
        if (strings := [n for n in choices if n in STRINGS]) and happens(self.variety.strings_chance, rng):
            choices = strings
        names = list(rng.choice(choices, count, replace=count > len(choices)))
        if count > 1 and rng.random() < TWIN_CHANCE:
            names[-1] = names[0]
        if "voice" in self.sections and happens(self.variety.sung_tune_chance, rng):
            names[0] = "voice"
        return [pick(self.sections[name], rng) for name in names]

    def _counterpart(self, player: Player, rng: np.random.Generator) -> Player:
        return player if rng.random() < SAME_PLAYER_CHANCE else pick(self.sections[player.instrument], rng)
