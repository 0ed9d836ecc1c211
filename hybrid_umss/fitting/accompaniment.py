"""Taking the accompaniment out before a fit, and noticing when a fit would have needed that."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from hybrid_umss.controls import Analysis, Recording, Source
from hybrid_umss.dsp.resample import centred
from hybrid_umss.errors import InputError
from hybrid_umss.fitting.band import separate_band
from hybrid_umss.fitting.pipeline import Allocate
from hybrid_umss.instruments import SUSTAINED
from hybrid_umss.io.names import distinct_names
from hybrid_umss.io.samples import spans, summed
from hybrid_umss.networks.cerberus import Cerberus
from hybrid_umss.progress import Progress

MUCH = 0.1


@dataclass(frozen=True, eq=False)
class Accompaniment:
    """Its `sources`, and the `melody`: the recording without them."""

    sources: tuple[Source, ...]
    melody: Recording

    def joined_to(self, fitted: Analysis) -> Analysis:
        """A fit of `melody`, with the accompaniment after its players, who keep their names."""
        names = distinct_names(source.name for source in (*fitted.sources, *self.sources))
        added = [replace(s, name=n) for s, n in zip(self.sources, names[len(fitted.sources) :], strict=True)]
        none = "no piano, guitar, bass or drums is heard; if one plays, name it with --instrument"
        return replace(
            fitted, sources=(*fitted.sources, *added), warnings=fitted.warnings + (none,) * (not added)
        )


def take_out(
    network: Cerberus,
    recording: Recording,
    playing: Sequence[str],
    tuning_hz: float | None,
    progress: Progress,
    allocate: Allocate,
) -> Accompaniment:
    """All that Cerberus hears but the sustained instruments. `playing` names it, or is empty."""
    if "mask" not in network.heads:
        raise InputError("a model with no mask head cannot take an accompaniment out; give one that has it")
    band = separate_band(network, recording, playing, tuning_hz, progress, allocate, certain=[SUSTAINED])
    sources = tuple(source for source in band.sources if source.name != SUSTAINED)
    return Accompaniment(sources, without(recording, sources))


def without(recording: Recording, sources: Sequence[Source]) -> Recording:
    """The recording less these sources' stems, worked out as it is read."""
    stems = [source.stem for source in sources if source.stem is not None]
    return Recording(summed([recording.samples], stems), recording.rate) if stems else recording


def unexplained_share(recording: Recording, analysis: Analysis) -> float:
    """The share of the recording's energy that is in no source's stem."""
    level, energies = centred(recording), np.zeros(2)
    stems = [source.stem for source in analysis.sources if source.stem is not None]
    for span in spans(len(level.samples)):
        whole = level.samples[span]
        rest = whole - sum(stem[span] for stem in stems)
        energies += [float(np.vdot(part, part)) for part in (rest, whole)]
    return float(energies[0] / energies[1]) if energies[1] else 0.0
