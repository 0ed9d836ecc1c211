"""The last step of the stems: the refiner moves sound among them and the rest."""

import torch
from torch import Tensor

from hybrid_umss.ddsp.synth import hop_at
from hybrid_umss.dsp.stft import istft, stft
from hybrid_umss.fitting.stems import FittedSound
from hybrid_umss.frames import RATE
from hybrid_umss.networks.refiner import BINS, WINDOW, Refiner, Separated, stereo_width

TILE = 256  # frames that the network takes at once, so that they fit a core's cache
MOST_CHANNELS = 2  # with more, the spatial filter leaves stems that are unlike any that it learned from


def refined(refiner: Refiner, audio: Tensor, rate: int, sources: list[FittedSound], stems: Tensor) -> Tensor:
    """Better `stems` (source, channel, sample) of `audio` (channel, sample), whose RMS is near 1."""
    if len(audio) > MOST_CHANNELS:
        return stems
    window, hop = WINDOW * rate // RATE, hop_at(rate)
    f0_hz = torch.stack([torch.where(source.note > 0, source.partials.f0_hz, 0) for source in sources])
    f0_hz = torch.cat([f0_hz, f0_hz[:, -1:]], 1)
    sings = torch.tensor([source.sings for source in sources], device=audio.device)
    recording, width = torch.zeros_like(sings, dtype=torch.long), audio.new_tensor([stereo_width(audio)])
    changes = []
    for mix, own in zip(audio, stems.unbind(1), strict=True):
        spectra = torch.stack([stft(sound, window, hop)[:, :BINS] for sound in (mix - own.sum(0), *own)])
        tiles = []
        for first in range(0, spectra.shape[1], TILE):
            seen = slice(max(0, first - refiner.reach), first + TILE + refiner.reach)
            given = Separated(spectra[1:, seen], spectra[:1, seen], recording, f0_hz[:, seen], sings, width)
            tiles.append(refiner(given)[:, first - seen.start :][:, :TILE])
        changes.append(torch.stack([istft(change, window, hop, len(mix)) for change in torch.cat(tiles, 1)]))
    return stems + torch.stack(changes, 1)
