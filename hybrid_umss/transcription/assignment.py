"""The assignment of notes to the requested sources, from their queries or their parts in a score."""

import itertools
from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np
import torch

from hybrid_umss.audio import Recording
from hybrid_umss.bars import Bar
from hybrid_umss.controls import Controls, FrameNote, Melody, Note, ScorePart, lower_name
from hybrid_umss.dsp.pitch import hz_to_midi
from hybrid_umss.dsp.signal import Signal
from hybrid_umss.errors import InputError
from hybrid_umss.instruments import BOWED, INSTRUMENTS, is_voice
from hybrid_umss.networks.msi import MsiNetwork
from hybrid_umss.progress import Progress
from hybrid_umss.transcription import stops
from hybrid_umss.transcription.activations import (
    Activations,
    Query,
    analyse,
    built_in_query,
    nearest_instrument,
    query_from_clip,
)
from hybrid_umss.transcription.curves import initial_controls
from hybrid_umss.transcription.doubling import doubling_warnings, hidden_doubling_warnings
from hybrid_umss.transcription.following import findings
from hybrid_umss.transcription.following.prior import Prior, sound_of
from hybrid_umss.transcription.following.route import Route, find_route
from hybrid_umss.transcription.microphones import own_channel_shares
from hybrid_umss.transcription.presence import is_unlike, track_present
from hybrid_umss.transcription.reference_pitch import lone_singers_tuning_hz, measured_tuning_hz
from hybrid_umss.transcription.singers import lines_by_singer
from hybrid_umss.transcription.tracking import MOST_SOURCES, Tracker

Rescore = Callable[[Activations, Tracker, list[Melody]], list[Melody]]
"""Revises a tracker, given the lines that it does not track, and returns its new lines."""


@dataclass(frozen=True)
class SourceRequest:
    """The requested sources. Names are already safe and distinct.

    Attributes:
        queries: By the source's name: a solo clip, or the name of a built-in instrument.
        score: Parts whose notes are expected. A query of a part's name counts only for another piece.
        aligned: Whether the score's times are the recording's.
        sources: How many play in all; estimated if None.
        tuning_hz: The pitch of A; estimated if None, to within half a semitone of 440 Hz.
        bars: The score's.
        accompaniment: The notes of the score's chordal parts, which are no melody player's.
    """

    queries: dict[str, Recording | str] = field(default_factory=dict)
    score: list[ScorePart] = field(default_factory=list)
    aligned: bool = False
    sources: int | None = None
    tuning_hz: float | None = None
    bars: tuple[Bar, ...] = ()
    accompaniment: tuple[Note, ...] = ()


@dataclass(frozen=True, eq=False)
class AssignedSource:
    """One source before the fit. `query` is the user's, or else the sound of its own notes."""

    name: str
    program: int
    line: Melody
    query: Query
    scored: bool = False

    def __post_init__(self) -> None:
        # A checkpoint stores notes as plain tuples.
        object.__setattr__(self, "line", [FrameNote._make(note) for note in self.line])


@dataclass(frozen=True, eq=False)
class Assignment:
    """Every source's notes, with their evidence. `channel_shares` is (source, channel), of its power."""

    activations: Activations
    sources: list[AssignedSource]
    tuning_hz: float
    warnings: list[str]
    channel_shares: np.ndarray
    route: Route = field(default_factory=Route)

    def starting_controls(self, signal: Signal, constant_timbre: bool = False) -> list[Controls]:
        """Each source's `initial_controls`."""
        lines = [source.line for source in self.sources]
        sung = [index for index, source in enumerate(self.sources) if is_voice(source.program)]
        return initial_controls(self.activations, lines, signal, constant_timbre, sung)


def assign_sources(
    network: MsiNetwork,
    signal: Signal,
    request: SourceRequest,
    progress: Progress,
    rescore: Rescore | None = None,
    double_stops: bool = True,
) -> Assignment:
    """The sources with their notes: first the parts of a score, then those with a query, then any others.

    Args:
        rescore: If given, it revises the tracked notes.
        double_stops: Find them. The lower lines then follow all the sources, each with its `lower_name`.
    """
    scored = {part.name for part in request.score}
    queries = {name: _query(network, name, given, signal.device) for name, given in request.queries.items()}
    queries = {name: query for name, query in queries.items() if name not in scored}
    _check_count(request, len(queries))
    activations = analyse(network, signal, list(queries.values()), progress)
    tuning_hz = request.tuning_hz or measured_tuning_hz(activations)
    offset = round(hz_to_midi(tuning_hz) - hz_to_midi(measured_tuning_hz(activations)))
    route = find_route(activations, request.score, offset, request.aligned)
    if request.score and not route.passages:
        sources_left = request.sources if (request.sources or 0) <= MOST_SOURCES else None
        plain = SourceRequest(request.queries, sources=sources_left, tuning_hz=request.tuning_hz)
        del activations
        unscored = assign_sources(network, signal, plain, progress, rescore, double_stops)
        return replace(unscored, warnings=[findings.ANOTHER_PIECE, *unscored.warnings])

    prior = Prior(activations, route, request.score, request.accompaniment, len(queries), request.sources)
    asked = [*queries.values(), *prior.queries]
    fewer = double_stops and not (prior.stated or request.score) and prior.players > len(queries)
    instruments = [_named(request.queries[name], name) for name in queries]
    tracker, present = (fewer and _one_fewer(network, prior, asked, instruments)) or track_present(
        prior.activations, asked, prior.players, prior.stated
    )
    tracks = tracker.tracks() if tracker else []
    if rescore and tracker and any(track.notes for track in tracks) and not prior.settles(len(tracks)):
        lines = rescore(activations, tracker, prior.known)
        tracks = [replace(track, notes=line) for track, line in zip(tracker.tracks(), lines, strict=True)]

    found = dict(zip(present, tracks, strict=False))
    played = prior.played({index - len(queries): track.notes for index, track in found.items()})
    sources = [
        AssignedSource(part.name, part.program, line, sound_of(activations, line), scored=True)
        for part, line in zip(request.score, played, strict=True)
    ]
    for index, (name, query) in enumerate(queries.items()):
        line = found[index].notes if index in found else []
        sources.append(AssignedSource(name, _program(network, instruments[index], query), line, query))
    taken = {source.name.casefold() for source in sources}
    numbered = (name for i in itertools.count(1) if (name := f"source-{i}") not in taken)
    for track in tracks[len(present) :]:
        if track.notes or request.sources or not sources:
            name = next(numbered)
            sources.append(
                AssignedSource(name, _program(network, name, track.sound), track.notes, track.sound)
            )
    if not request.score:
        sources = _with_singers_apart(network, signal, activations, request, sources, next(numbered))

    warnings = findings.of_route(activations, route, request.score, request.bars, request.aligned)
    for index, (name, query) in enumerate(queries.items()):
        if not sources[len(request.score) + index].line:
            warnings.append(
                f"{name} does not seem to play in this recording, so it is silent; "
                "if it does, give a query that is more like it, or name every player and state --sources"
            )
        elif index in found and is_unlike(activations, found[index], query, len(asked)):
            warnings.append(
                f"the part given to {name} sounds little like its query; check that it plays here"
            )
    warnings += doubling_warnings({source.name: source.line for source in sources}, len(activations.salience))
    if len(sources) == 1 and not (request.sources or request.score):
        warnings += hidden_doubling_warnings(sources[0].name, activations)
    if request.score:
        warnings += findings.of_others([source.name for source in sources[len(scored) + len(queries) :]])
        activations = replace(activations, onset=prior.activations.onset)  # a written step is no glide
    if not (request.tuning_hz or request.score) and len(sources) == 1 and is_voice(sources[0].program):
        tuning_hz = lone_singers_tuning_hz(activations, sources[0].line)
    lines, sounds = [source.line for source in sources], [source.query for source in sources]
    shares = own_channel_shares(network, signal, activations, lines, sounds)
    if double_stops:
        heard = replace(activations, salience=prior.activations.salience)  # without a written accompaniment
        sources, owners = _with_lower_lines(heard, sources, prior.lower)
        shares = shares[owners]
    elif any(part.lower for part in request.score):
        warnings.append("the lower notes of the score's double stops are left out; `fit` keeps them")
    return Assignment(activations, sources, tuning_hz, warnings, shares, route)


def _with_singers_apart(
    network: MsiNetwork,
    signal: Signal,
    activations: Activations,
    request: SourceRequest,
    sources: list[AssignedSource],
    spare_name: str,
) -> list[AssignedSource]:
    """The sources, where two singers have each their own passages, and one may have turned out to be two."""
    singers = [source for source in sources if is_voice(source.program)]
    if len(singers) == 1 < len(sources):  # the others' partials would make one voice seem two
        return sources
    queries = [request.queries.get(singer.name) for singer in singers]
    lines = lines_by_singer(network, signal, activations, [s.line for s in singers], queries, request.sources)
    if len(lines) > len(singers):
        singers.append(replace(singers[0], name=spare_name))
        sources = [*sources, singers[-1]]
    changed = {
        singer.name: replace(
            singer,
            line=line,
            query=singer.query if singer.name in request.queries else sound_of(activations, line),
        )
        for singer, line in zip(singers, lines, strict=True)
        if line != singer.line
    }
    return [changed.get(source.name, source) for source in sources]


def _one_fewer(
    network: MsiNetwork, prior: Prior, queries: list[Query], names: list[str]
) -> tuple[Tracker, list[int]] | None:
    """What `track_present` gives for one player fewer than seem to play, if double stops explain the rest."""
    activations = prior.activations
    if not stops.comes_and_goes(activations, prior.players):
        return None
    tracker, present = track_present(activations, queries, prior.players - 1, stated=False)
    if tracker is None:
        return None
    tracks = tracker.tracks()
    programs = [_program(network, names[index], queries[index]) for index in present]
    programs += [_program(network, "", track.sound) for track in tracks[len(present) :]]
    bowed = [BOWED.get(program) for program in programs]
    pairs = stops.with_stops(activations, [track.notes for track in tracks], bowed, [[] for _ in tracks])
    lines = [line for pair in pairs for line in pair]
    return (tracker, present) if stops.explains(activations, lines, prior.players) else None


def _with_lower_lines(
    activations: Activations, sources: list[AssignedSource], written: list[Melody]
) -> tuple[list[AssignedSource], list[int]]:
    """The sources and then their lower lines; and for each of those, its source's index."""
    written = [*written, *([] for _ in sources[len(written) :])]
    bowed = [BOWED.get(source.program) for source in sources]
    pairs = stops.with_stops(activations, [source.line for source in sources], bowed, written)
    owners = [index for index, (_, lower) in enumerate(pairs) if lower]
    uppers = [replace(source, line=upper) for source, (upper, _) in zip(sources, pairs, strict=True)]
    lowers = [replace(sources[i], name=lower_name(sources[i].name), line=pairs[i][1]) for i in owners]
    return uppers + lowers, [*range(len(sources)), *owners]


def _named(given: Recording | str, name: str) -> str:
    """A query's instrument if it is built in, and else its source's name."""
    return given if isinstance(given, str) else name


def _program(network: MsiNetwork, name: str, sound: Query) -> int:
    """The General MIDI program of the instrument that a source is named after, or else sounds most like."""
    instrument = name.lower().replace(" ", "_")
    if instrument not in INSTRUMENTS:
        instrument = nearest_instrument(network, sound)
    return INSTRUMENTS[instrument].program


def _query(network: MsiNetwork, name: str, given: Recording | str, device: torch.device) -> Query:
    if isinstance(given, str):
        if given not in INSTRUMENTS:
            raise InputError(
                f"there is no built-in instrument {given!r}; choose from {', '.join(INSTRUMENTS)}"
            )
        return built_in_query(network, given)
    signal = Signal.of(given, device)
    query = query_from_clip(network, signal)
    if query is None:
        cause = "holds no note" if signal.rms else "is silent"
        raise InputError(f"the query for {name} {cause}; give a few seconds of that instrument playing alone")
    return query


def _check_count(request: SourceRequest, queries: int) -> None:
    named = len(request.score) + queries
    if request.sources is not None and request.sources < max(1, named):
        raise InputError(
            f"--sources is {request.sources}, but must be at least {max(1, named)}; raise it or leave it out"
        )
    if (request.sources or named) - len(request.score) > MOST_SOURCES:
        raise InputError(
            f"at most {MOST_SOURCES} players can be tracked without a score; give a --score for more"
        )
