"""Pitch tracking by CREPE (Kim et al., 2018), for labels and for evaluation. It is too slow for the fit.

This calls torchcrepe's network, but decodes by a local weighted mean, as the original does, because
torchcrepe's decoders add random dither.
"""

import torch
from torch import Tensor

from hybrid_umss.errors import SetupError
from hybrid_umss.frames import HOP, RATE, frame_count

FIRST_BIN_CENTS, BIN_CENTS = 1997.3794084376191, 20.0  # above 10 Hz
NEIGHBOURS = 4
BATCH = 128


@torch.no_grad()
def crepe_pitch(audio: Tensor, hop_frames: int = 1, capacity: str = "tiny") -> tuple[Tensor, Tensor]:
    """Return F0 in Hz and a confidence from 0 to 1, at every `hop_frames`th frame of (sample,) at `RATE`."""
    try:
        import torchcrepe
    except (ImportError, OSError, RuntimeError) as error:
        raise SetupError(
            "CREPE cannot start, most likely because torchaudio does not match torch; "
            "install the two together, from the same index"
        ) from error
    batches = torchcrepe.preprocess(audio[None].float(), RATE, hop_frames * HOP, BATCH, audio.device)
    activation = torch.cat([torchcrepe.infer(batch, capacity, audio.device) for batch in batches])
    activation = activation[: -(-frame_count(len(audio)) // hop_frames)]
    confidence, best = activation.max(dim=1)
    bins = torch.arange(activation.shape[1], device=audio.device)
    weights = activation * ((bins - best[:, None]).abs() <= NEIGHBOURS)
    cents = FIRST_BIN_CENTS + BIN_CENTS * (weights * bins).sum(1) / weights.sum(1).clamp(min=1e-12)
    return 10 * 2 ** (cents / 1200), confidence
