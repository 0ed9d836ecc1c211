"""CREPE's pitch estimates, cached on disk because they take longer than the fit that they evaluate."""

import contextlib
import hashlib
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from hybrid_umss.cache import cache_folder
from hybrid_umss.dsp.crepe import crepe_pitch
from hybrid_umss.errors import InputError, OutputError
from hybrid_umss.frames import FRAME_S
from hybrid_umss.io.weights import read_tensors, write_tensors


@dataclass(frozen=True)
class Crepe:
    """CREPE's model size and hop. `hop_ms` is a whole number of frames."""

    capacity: str = "tiny"
    hop_ms: int = 32

    @property
    def hop_frames(self) -> int:
        return round(self.hop_ms / 1000 / FRAME_S)

    def __call__(self, audio: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return F0 in Hz and confidence, at every `hop_frames`th frame of (sample,) at the analysis rate."""
        f0_hz, confidence = cached_pitch(torch.from_numpy(audio), self.hop_frames, self.capacity)
        return f0_hz.numpy(), confidence.numpy()


def cached_pitch(audio: Tensor, hop_frames: int, capacity: str) -> tuple[Tensor, Tensor]:
    """Return `crepe_pitch` as CPU tensors. A damaged entry is recomputed; an unwritable cache is skipped."""
    recipe = f"{capacity} {hop_frames}"
    key = hashlib.sha256(recipe.encode() + audio.cpu().numpy().tobytes()).hexdigest()
    path = cache_folder() / "crepe" / f"{key}.safetensors"
    with contextlib.suppress(InputError, KeyError):
        tensors, _ = read_tensors(path)
        return tensors["f0_hz"], tensors["confidence"]
    f0_hz, confidence = (values.cpu() for values in crepe_pitch(audio, hop_frames, capacity))
    with contextlib.suppress(OutputError):
        write_tensors(path, {"f0_hz": f0_hz, "confidence": confidence}, {"recipe": recipe})
    return f0_hz, confidence
