"""The sound of a whole result or of some of its sources, worked out as it is read."""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from hybrid_umss.audio import LazySamples, Samples, summed
from hybrid_umss.editing.rendering.renderer import renderer_of, synthesizer
from hybrid_umss.editing.state import LineKey, State, find_players, stem_name
from hybrid_umss.errors import InputError
from hybrid_umss.io.paths import PathLike
from hybrid_umss.io.scores.midi_performance import read_performance
from hybrid_umss.parallel import single_threaded


def stem_names(state: State, given: str | Iterable[str]) -> list[str]:
    """Return the names of some sources, or of the rest, as the result spells them."""
    return [stem_name(state, name) for name in ([given] if isinstance(given, str) else given)]


@single_threaded()
def sound(state: State, source: str | None, synthetic: bool = False) -> Samples:
    """Return the recording with its edits, or one stem of it. If `synthetic`, return the resynthesis."""
    recording = _recording(state)
    name = None if source is None else stem_name(state, source)
    if synthetic:
        parts = [part for s in find_players(state, name) for part in renderer_of(state, s.name).resynthesis()]
    else:
        chosen = [stem for stem in state.stems if name in (None, stem)]
        played = recording if name is None else state.stems.get(name, recording)
        parts = [played, *(part for stem in chosen for part in renderer_of(state, stem).changes())]
    return _on_one_thread(summed(parts))


@single_threaded()
def performance(state: State, source: str | None, score: PathLike) -> tuple[Samples, Sequence[str]]:
    """Return a score as one source plays it or as all do, and the warnings from reading its file."""
    from hybrid_umss.editing.rendering.score import assign, play

    _recording(state)
    players = find_players(state, source)
    synthesizers = {player.name: synthesizer(state, LineKey(player.name)) for player in players}
    parts, warnings = read_performance(score)
    assigned = assign(parts, players, None if source is None else players[0].name)
    return _on_one_thread(play(assigned, synthesizers, state.tuning_hz)), warnings


def remix(state: State, gains: Mapping[str, float], synthetic: bool = False) -> Samples:
    """Return the sum of the stems' sounds, each with its linear gain."""
    names = state.controls if synthetic else gains
    parts = [(gains[name], sound(state, name, synthetic)) for name in names]
    return LazySamples(state.length, state.channels, lambda a, b: np.sum([g * p[a:b] for g, p in parts], 0))


def _recording(state: State) -> Samples:
    if state.recording is None or not (state.stems or state.origin.command == "fit"):
        raise InputError(f"this result is from `{state.origin.command}` and has no audio; run `fit` instead")
    return state.recording.samples


def _on_one_thread(samples: Samples) -> Samples:
    """Read the samples on one thread, so that the number of cores changes none of them."""
    return LazySamples(len(samples), samples.shape[1], single_threaded()(lambda a, b: samples[a:b]))
