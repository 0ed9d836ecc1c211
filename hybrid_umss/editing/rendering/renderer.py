"""The interface through which each source is rendered, whatever it plays.

Synthesis needs PyTorch, which takes seconds to load, so it is imported only when a line is rendered.
"""

import threading
from dataclasses import dataclass
from typing import TYPE_CHECKING, ClassVar, Protocol

from hybrid_umss.audio import Samples
from hybrid_umss.controls import Source
from hybrid_umss.edit_table import RendererKind
from hybrid_umss.editing.state import LineKey, State, edited_lines, find_line, find_player

if TYPE_CHECKING:
    from hybrid_umss.ddsp.autoencoder import Decoder
    from hybrid_umss.editing.rendering.synthesizer import Synthesizer

# Building a decoder saves and restores PyTorch's global random state, so threads take turns.
_building = threading.Lock()


class Renderer(Protocol):
    """The sound of one source with its edits. Each method returns sounds that are to be added up."""

    kind: ClassVar[RendererKind]  # Each edit declares the kinds that take it.

    def changes(self) -> list[Samples]:
        """Return what the edits add to the recording, which is exactly zero away from them."""

    def resynthesis(self) -> list[Samples]:
        """Return the source as its model alone plays it, or nothing if it has no model."""


class StemRenderer:
    """The renderer of a source that has only a stem, which stays as it was recorded."""

    kind: ClassVar[RendererKind] = "stem"

    def changes(self) -> list[Samples]:
        return []

    def resynthesis(self) -> list[Samples]:
        return []


@dataclass(frozen=True)
class LineRenderer:
    """The renderer of a source with fitted lines, whose notes are scaled, retuned or synthesized."""

    kind: ClassVar[RendererKind] = "lines"
    state: State
    name: str

    def changes(self) -> list[Samples]:
        from hybrid_umss.editing.rendering.difference import Difference

        lines = edited_lines(self.state, self.name).items()
        return [Difference(synthesizer(self.state, key), controls).samples for key, controls in lines]

    def resynthesis(self) -> list[Samples]:
        from hybrid_umss.editing.rendering.resynthesis import resynthesize

        lines = edited_lines(self.state, self.name).items()
        return [resynthesize(synthesizer(self.state, key), controls) for key, controls in lines]


def renderer_of(state: State, source: Source) -> Renderer:
    return LineRenderer(state, source.name) if source.name in state.controls else StemRenderer()


def synthesizer(state: State, key: LineKey) -> "Synthesizer":
    """Return a line's synthesizer, which is kept for as long as that fit of the line is."""
    from hybrid_umss.editing.rendering.synthesizer import Synthesizer

    source, line = find_player(state, key.source), find_line(state, key)
    if line not in state._cache:
        assert state.recording is not None
        state._cache[line] = Synthesizer(decoder(state), state.recording, source, key.rank, state.room)
    return state._cache[line]


def decoder(state: State) -> "Decoder":
    """Return the decoder that the controls were fitted through, on the CPU."""
    from hybrid_umss.editing.rendering.synthesizer import stored_decoder

    with _building:
        if (analysis := state._stored.analysis) not in state._cache:
            state._cache[analysis] = stored_decoder(state)
    return state._cache[analysis]
