"""What mixtures have beyond plain notes: techniques, real writing, real pianists and speech."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from hybrid_umss.controls import Note
from hybrid_umss.frames import HOP
from hybrid_umss.training.data.augment.passing import counting, metronome, talk
from hybrid_umss.training.data.folder import split_files
from hybrid_umss.training.data.players import SOUNDFONT_WEIGHT, DataSettings, Roster, pick
from hybrid_umss.training.data.sources.figures import REPEAT_RATES, crossing, repeated, with_trills
from hybrid_umss.training.data.sources.files import SUFFIXES, read_mono
from hybrid_umss.training.data.sources.part import Part, Player
from hybrid_umss.training.data.sources.pianists import Pianist, read_pianist
from hybrid_umss.training.data.sources.scores import read_scores
from hybrid_umss.training.data.sources.techniques import TECHNIQUES, players_of
from hybrid_umss.training.data.variety import Variety, happens

TOGETHER_CHANCE = 0.5  # that all players take the same technique
WAITING_CHANCE = 0.6  # that the players rest while someone talks or counts
PASSING_DB = -14, 4  # against a part


@dataclass(frozen=True)
class Repertoire:
    """The material that a stage's `variety` may call for. Whatever it lacks is left out of the mixtures."""

    techniques: dict[str, Roster] = field(default_factory=dict)
    scores: list[np.ndarray] = field(default_factory=list)
    pianists: list[Pianist] = field(default_factory=list)
    speech: list[np.ndarray] = field(default_factory=list)  # (sample,) at `RATE`

    def with_techniques(
        self, players: Sequence[Player], variety: Variety, rng: np.random.Generator
    ) -> list[Player]:
        """Replace some players with others, who play the same instrument in one of `variety.techniques`."""
        if not variety.techniques:
            return list(players)
        chances = [*variety.techniques.items(), ("", max(0.0, 1 - sum(variety.techniques.values())))]
        shared, chosen = pick(chances, rng) if rng.random() < TOGETHER_CHANCE else None, []
        for player in players:
            roster = self.techniques.get(pick(chances, rng) if shared is None else shared, [])
            section = [entry for entry in roster if entry[0].instrument == player.instrument]
            chosen.append(pick(section, rng) if section else player)
        return chosen

    def passing_sound(
        self, samples: int, variety: Variety, rng: np.random.Generator
    ) -> tuple[np.ndarray | None, bool]:
        """Return talk, counting or a metronome, if there is one, and whether the players wait for it."""
        if self.speech and happens(variety.speech_chance, rng):
            sound, waiting = talk(self.speech, samples, rng), WAITING_CHANCE
        elif self.speech and happens(variety.counting_chance, rng):
            sound, waiting = counting(self.speech, samples, rng), WAITING_CHANCE
        elif happens(variety.metronome_chance, rng):
            sound, waiting = metronome(samples, rng), WAITING_CHANCE / 3
        else:
            return None, False
        return sound * np.float32(10 ** (rng.uniform(*PASSING_DB) / 20)), rng.random() < waiting


def load_repertoire(settings: DataSettings) -> tuple[Repertoire, Repertoire]:
    """Return the repertoire for training and for validation, which share no group, composer or speaker."""
    techniques: tuple[dict[str, Roster], dict[str, Roster]] = {}, {}
    origins = [(folder, 1.0) for folder in settings.libraries]
    if origins:
        origins += [
            (font, SOUNDFONT_WEIGHT) for font in (*settings.soundfonts, *settings.validation_soundfonts)
        ]
    for origin, weight in origins:
        for name in TECHNIQUES:
            for player in players_of(Path(origin), name):
                held_out = (
                    player.group in settings.validation_groups or origin in settings.validation_soundfonts
                )
                techniques[held_out].setdefault(name, []).append((player, weight))
    scores = split_files(settings.scores, (".csv",), settings.validation_scores, "scores")
    pianists = split_files(settings.pianists, (".csv",), settings.validation_pianists, "pianists")
    speech = split_files(settings.speech, SUFFIXES, settings.validation_speech, "speech")
    training, validation = (
        Repertoire(
            techniques[i],
            read_scores(scores[i]),
            [*map(read_pianist, pianists[i])],
            [*map(read_mono, speech[i])],
        )
        for i in range(2)
    )
    return training, validation


def with_figures(
    lines: list[list[Note]],
    players: Sequence[Player],
    seconds: float,
    variety: Variety,
    rng: np.random.Generator,
) -> list[list[Note]]:
    """Give the players trills, repeated notes or a crossing line. Any further lines stay as they are."""
    lines = list(lines)
    if happens(variety.repeat_chance, rng):
        rate = rng.uniform(*REPEAT_RATES)
        for slot in rng.permutation(len(players))[: rng.integers(1, len(players) + 1)]:
            lines[slot] = repeated(lines[slot], rate, rng)
    if happens(variety.trill_chance, rng):
        lines[0] = with_trills(lines[0], rng)
    if len(players) > 1 and happens(variety.crossing_chance, rng):
        lines[0] = crossing(lines[1], *players[0].range, seconds, rng)
    return lines


def with_rest(part: Part, rng: np.random.Generator) -> Part:
    """Silence a part throughout, or before or after the start of one of its notes."""
    starts = np.flatnonzero((part.onset == 1) & (np.diff(part.onset, prepend=1) > 0))
    playing = np.zeros(len(part.note), bool)
    if len(starts) and rng.random() < 0.5:
        playing = (np.arange(len(playing)) >= rng.choice(starts)) ^ (rng.random() < 0.4)
    gain = np.interp(np.arange(len(part.audio)) / HOP, np.arange(len(playing)), playing).astype(np.float32)
    return replace(part, audio=part.audio * gain, note=part.note * playing, onset=part.onset * playing)
