"""Who plays what: the user's queries, score and count, joined with what the network hears."""

import itertools
from dataclasses import dataclass, field, replace

import numpy as np
import torch
from torch import Tensor

from hybrid_umss.controls import Recording, ScorePart
from hybrid_umss.ddsp.autoencoder import Decoder
from hybrid_umss.dsp.pitch import hz_to_midi, midi_to_hz
from hybrid_umss.dsp.resample import for_analysis
from hybrid_umss.errors import InputError
from hybrid_umss.fitting.alignment import agreement, align, score_lines
from hybrid_umss.fitting.listening import (
    Heard,
    Query,
    built_in_query,
    kinship,
    listen,
    nearest_instrument,
    query_from_clip,
)
from hybrid_umss.fitting.mending import mend
from hybrid_umss.fitting.presence import UNLIKE, track_present
from hybrid_umss.fitting.tracking import MOST_SOURCES, Line, count_sources
from hybrid_umss.instruments import INSTRUMENTS
from hybrid_umss.networks.msi import MsiNetwork
from hybrid_umss.progress import Progress

POOR_AGREEMENT = 0.5  # a score that fits its recording is heard in well over this share of its frames


@dataclass(frozen=True)
class Cast:
    """What the user says is playing. Names are already safe and distinct.

    Attributes:
        queries: By the source's name: a solo clip, or the name of a built-in instrument.
        score: Parts whose notes are known. A query of the same name as a part adds nothing to it.
        aligned: Whether the score's times are the recording's.
        sources: How many play in all; estimated if None.
        tuning_hz: The pitch of A; estimated if None, to within half a semitone of 440 Hz.
    """

    queries: dict[str, Recording | str] = field(default_factory=dict)
    score: list[ScorePart] = field(default_factory=list)
    aligned: bool = False
    sources: int | None = None
    tuning_hz: float | None = None


@dataclass(frozen=True, eq=False)
class Role:
    """One source before the fit. `query` is the user's, or else the sound of its own notes."""

    name: str
    program: int
    line: Line
    query: Query
    scored: bool = False


@dataclass(frozen=True, eq=False)
class Casting:
    """Every source's notes, with the evidence for them."""

    heard: Heard
    roles: list[Role]
    tuning_hz: float
    warnings: list[str]


def cast_roles(
    network: MsiNetwork, audio: Tensor, cast: Cast, progress: Progress, decoder: Decoder | None = None
) -> Casting:
    """Find the parts of a score, then the queries' players, then the others.

    Args:
        audio: (sample,) from `for_analysis`.
        decoder: With one, the notes found by ear are put to trial fits and mended.
    """
    scored = {part.name for part in cast.score}
    queries = {name: _query(network, name, given, audio.device) for name, given in cast.queries.items()}
    queries = {name: query for name, query in queries.items() if name not in scored}
    _check_count(cast, len(queries))
    heard = listen(network, audio, list(queries.values()), progress)
    tuning_hz = cast.tuning_hz or _tuning_hz(heard)
    roles, warnings = _scored_roles(heard, cast, tuning_hz)
    known = [role.line for role in roles]

    stated = cast.sources - len(roles) if cast.sources else None
    least = stated if stated is not None else 0 if cast.score else count_sources(heard)
    tracker, present = track_present(
        _without(heard, known), list(queries.values()), least, stated is not None
    )
    voices = tracker.voices() if tracker else []
    if decoder is not None and tracker and any(voice.notes for voice in voices):
        lines = mend(decoder, heard, audio, tracker, known, progress)
        voices = [replace(voice, notes=line) for voice, line in zip(tracker.voices(), lines, strict=True)]

    found = dict(zip(present, voices, strict=False))
    for index, (name, query) in enumerate(queries.items()):
        line = found[index].notes if index in found else []
        given = cast.queries[name]
        roles.append(
            Role(name, _program(network, given if isinstance(given, str) else name, query), line, query)
        )
        if not line:
            warnings.append(
                f"{name} does not seem to play in this recording, so it is silent; "
                "if it does, give a query that is more like it, or name every player and state --sources"
            )
        elif kinship(found[index].sound, query, heard.instruments) < UNLIKE:
            warnings.append(
                f"the part given to {name} sounds little like its query; check that it plays here"
            )
    taken = {role.name.casefold() for role in roles}
    numbered = (name for i in itertools.count(1) if (name := f"source-{i}") not in taken)
    for name, voice in zip(numbered, voices[len(present) :], strict=False):
        if voice.notes or stated is not None or not roles:
            roles.append(Role(name, _program(network, name, voice.sound), voice.notes, voice.sound))
    return Casting(heard, roles, tuning_hz, warnings)


def _program(network: MsiNetwork, name: str, sound: Query) -> int:
    """The General MIDI program of the instrument that a source is named after, or else sounds most like."""
    instrument = name.lower().replace(" ", "_")
    return INSTRUMENTS[
        instrument if instrument in INSTRUMENTS else nearest_instrument(network, sound)
    ].program


def _query(network: MsiNetwork, name: str, given: Recording | str, device: torch.device) -> Query:
    if isinstance(given, str):
        if given not in INSTRUMENTS:
            raise InputError(
                f"there is no built-in instrument {given!r}; choose from {', '.join(INSTRUMENTS)}"
            )
        return built_in_query(network, given)
    audio, rms = for_analysis(given)
    query = query_from_clip(network, torch.from_numpy(audio).to(device)) if rms else None
    if query is None:
        cause = "holds no note" if rms else "is silent"
        raise InputError(f"the query for {name} {cause}; give a few seconds of that instrument playing alone")
    return query


def _check_count(cast: Cast, queries: int) -> None:
    named = len(cast.score) + queries
    if cast.sources is not None and cast.sources < max(1, named):
        raise InputError(
            f"--sources is {cast.sources}, but must be at least {max(1, named)}; raise it or leave it out"
        )
    if (cast.sources or named) - len(cast.score) > MOST_SOURCES:
        raise InputError(f"at most {MOST_SOURCES} players can be tracked by ear; give a --score for more")


def _tuning_hz(heard: Heard) -> float:
    detuning = heard.detuning[heard.salience > 1].astype(np.float32)
    return round(float(midi_to_hz(69 + float(np.median(detuning)))), 1) if len(detuning) else 440.0


def _scored_roles(heard: Heard, cast: Cast, tuning_hz: float) -> tuple[list[Role], list[str]]:
    transpose = round(hz_to_midi(tuning_hz) - hz_to_midi(_tuning_hz(heard)))
    lines = score_lines(cast.score, len(heard.salience) if cast.aligned else None, transpose)
    if lines and not cast.aligned:
        lines = align(heard, lines)
    roles, warnings = [], []
    for part, line in zip(cast.score, lines, strict=True):
        roles.append(Role(part.name, part.program, line, _sound(heard, line), scored=True))
        if (share := agreement(heard, line)) < POOR_AGREEMENT:
            remedy = "leave out --aligned, or check" if cast.aligned else "check"
            warnings.append(
                f"the score does not match the recording: only {share:.0%} of {part.name}'s part is heard; "
                f"{remedy} its key, its repeats and --tuning"
            )
    return roles, warnings


def _sound(heard: Heard, line: Line) -> Query:
    total = np.sum(
        [heard.along(heard.embeddings, *note).sum(axis=0) for note in line] or [heard.embeddings[0, 0]], 0
    )
    register = float(np.mean([note for _, _, note in line] or [40]))
    return Query((total / (np.linalg.norm(total) + 1e-9)).astype(np.float32), register)


def _without(heard: Heard, lines: list[Line]) -> Heard:
    """What is left to explain once these lines are known: their notes sound again only if doubled."""
    if not lines:
        return heard
    salience = heard.salience.copy()
    for first, stop, note in itertools.chain(*lines):
        cells = slice(max(0, first - 2), stop + 2), slice(max(0, note), max(0, note + 1))
        salience[cells] = np.minimum(salience[cells], heard.unison[cells] - 1)
    return replace(heard, salience=salience)
