"""Which players a recipe trains on, and which it keeps for validation."""

from collections import defaultdict
from dataclasses import dataclass, field
from pathlib import Path
from typing import TypeVar

import numpy as np

from hybrid_umss.errors import InputError
from hybrid_umss.instruments import INSTRUMENTS
from hybrid_umss.training.data.folder import expand
from hybrid_umss.training.data.sources.formant_singer import FormantSinger
from hybrid_umss.training.data.sources.part import Player
from hybrid_umss.training.data.sources.recording import read_annotated
from hybrid_umss.training.data.sources.sampler import Sampler
from hybrid_umss.training.data.sources.samples import Sample, cached_samples, read_notes
from hybrid_umss.training.data.sources.solos import label_solo, read_unlabelled
from hybrid_umss.training.data.sources.soundfonts import soundfont_notes
from hybrid_umss.training.data.sources.urmp import read_urmp

T = TypeVar("T")
SOUNDFONT_WEIGHT = 0.35  # against 1 for a real group: looped samples are the least lifelike
RECORDING_WEIGHT = 0.2  # for each file
FORMANT_SHARE = 0.4  # of the voices that are picked, where a recipe has formant singers


@dataclass(frozen=True)
class DataSettings:
    """The `data` section of a recipe. Paths are relative to the working directory."""

    notes: str | None = None
    solos: str | None = None  # those of its recordings that have notes beside them
    unlabelled: str | None = None  # those that have none
    more_notes: str | None = None  # like `notes`
    more_unlabelled: dict[str, list[str]] = field(default_factory=dict)  # patterns of files, by instrument
    rooms: str | None = None
    noise: str | None = None
    validation_rooms: list[str] = field(default_factory=list)  # how their files' names begin
    validation_noise: list[str] = field(default_factory=list)  # the same
    validation_accompanists: list[str] = field(default_factory=list)  # groups of `more_notes`
    urmp: str | None = None
    slakh: str | None = None  # for Cerberus alone
    instruments: list[str] = field(default_factory=list)  # if any are listed, the others only validate
    soundfonts: list[str] = field(default_factory=list)
    formant_singers: int = 0  # synthetic ones; a tenth as many others validate
    validation_groups: list[str] = field(default_factory=list)
    validation_soundfonts: list[str] = field(default_factory=list)
    validation_instruments: list[str] = field(default_factory=list)  # for the pitch-timbre VAE alone

    def expanded(self) -> "DataSettings":
        return DataSettings(**expand(vars(self)))


Roster = list[tuple[Player, float]]
"""Players, each with how often it is picked among those of its instrument."""


def load_players(settings: DataSettings) -> tuple[Roster, Roster]:
    """The training roster and the validation roster, which share no group."""
    everyone: Roster = []
    for notes in filter(None, (settings.notes, settings.more_notes)):
        everyone += _samplers(cached_samples(Path(notes), read_notes), 1.0)
    if settings.solos:
        everyone += [(solo, RECORDING_WEIGHT) for solo in read_annotated(Path(settings.solos))]
    if settings.unlabelled:
        everyone += [(solo, RECORDING_WEIGHT) for solo in read_unlabelled(Path(settings.unlabelled))]
    for instrument, patterns in settings.more_unlabelled.items():
        everyone += [(label_solo(path, instrument), RECORDING_WEIGHT) for path in _matches(patterns)]
    if settings.urmp:
        everyone += [(track, RECORDING_WEIGHT) for track in read_urmp(Path(settings.urmp))]
    everyone += _soundfont_players(settings.soundfonts)
    held_out = set(settings.validation_groups)
    if unknown := held_out - {player.group for player, _ in everyone}:
        raise InputError(f"validation group {min(unknown)!r} is not in the data; correct `validation_groups`")
    if unknown := set(settings.instruments) - INSTRUMENTS.keys():
        raise InputError(f"`instruments` lists {min(unknown)!r}; choose from {', '.join(INSTRUMENTS)}")
    seen = settings.instruments or INSTRUMENTS
    training = [entry for entry in everyone if entry[0].group not in held_out and entry[0].instrument in seen]
    if not training:
        raise InputError(
            "the recipe's `data` section gives nothing to train on; name notes, solos, URMP or SoundFonts"
        )
    validation = [entry for entry in everyone if entry not in training]
    validation += _soundfont_players(settings.validation_soundfonts)
    count = settings.formant_singers
    return (
        _with_formant_singers(training, range(count if "voice" in seen else 0)),
        _with_formant_singers(validation, range(count, count + count // 10)),
    )


def _with_formant_singers(roster: Roster, seeds: range) -> Roster:
    others = sum(weight for player, weight in roster if player.instrument == "voice") or 1.0
    together = others * FORMANT_SHARE / (1 - FORMANT_SHARE)
    return roster + [(FormantSinger(seed), together / len(seeds)) for seed in seeds]


def _matches(patterns: list[str]) -> list[Path]:
    found = {pattern: sorted(Path(pattern).parent.glob(Path(pattern).name)) for pattern in patterns}
    for pattern, paths in found.items():
        if not paths:
            raise InputError(f"no file matches {pattern}; correct `data.more_unlabelled`")
    return [path for paths in found.values() for path in paths]


def _soundfont_players(paths: list[str]) -> Roster:
    samples = [sample for path in paths for sample in cached_samples(Path(path), soundfont_notes)]
    return _samplers(samples, SOUNDFONT_WEIGHT)


def pick(choices: list[tuple[T, float]], rng: np.random.Generator) -> T:
    """One item of (item, weight) pairs, drawn in proportion to its weight."""
    weights = np.array([weight for _, weight in choices])
    return choices[rng.choice(len(choices), p=weights / weights.sum())][0]


def _samplers(samples: list[Sample], weight: float) -> Roster:
    groups = defaultdict(list)
    for sample in samples:
        groups[sample.instrument, sample.group].append(sample)
    return [(Sampler(group), weight) for group in groups.values()]
