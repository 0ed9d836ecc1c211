"""A recording taken apart, as the user holds it."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from pathlib import Path

import numpy as np
import torch

from hybrid_umss.controls import Analysis, Controls, Recording, Room, Samples, Source
from hybrid_umss.ddsp.autoencoder import Decoder
from hybrid_umss.errors import InputError
from hybrid_umss.io.audio_write import Encoding, audio_writer
from hybrid_umss.io.controls_csv import read_controls, write_controls
from hybrid_umss.io.midi_write import write_midi
from hybrid_umss.io.paths import PathLike, whole_file
from hybrid_umss.io.results import TENSORS, Origin, Stored, damaged, read_result, writing_result
from hybrid_umss.io.samples import summed
from hybrid_umss.progress import Progress, no_progress


class Result:
    """Sources with their notes, stems and controls. Get one from `fit`, `transcribe` or `load`.

    Attributes:
        controls: By source name, as they now stand; each source's `fitted` is as it was played.
            Empty unless there was a fit.
        warnings: Lines for the user.
        folder: Where this was loaded from or last saved to, if anywhere.
    """

    def __init__(self, stored: Stored) -> None:
        self._stored = stored
        self.controls: dict[str, Controls] = {s.name: s.fitted for s in self.sources if s.fitted is not None}
        self.warnings: tuple[str, ...] = stored.analysis.warnings
        self.folder: Path | None = None

    @classmethod
    def of(
        cls,
        analysis: Analysis,
        recording: Recording,
        origin: Origin,
        decoder: Decoder | None = None,
        encoding: Encoding | None = None,
    ) -> "Result":
        """From a fit, which has a `decoder`, or from a separation or a transcription."""
        weights = {name: t.cpu().numpy() for name, t in decoder.state_dict().items()} if decoder else {}
        length, channels = recording.samples.shape
        return cls(
            Stored(
                analysis, origin, recording.rate, channels, length, recording, weights, encoding or Encoding()
            )
        )

    @classmethod
    def load(cls, folder: PathLike) -> "Result":
        """Open a result folder, with its controls as their CSV files now stand."""
        result = cls(read_result(Path(folder)))
        result.folder = Path(folder)
        for name, fitted in result.controls.items():
            result.controls[name] = read_controls(result.folder / "controls" / f"{name}.csv", fitted)
        return result

    @property
    def sources(self) -> tuple[Source, ...]:
        return self._stored.analysis.sources

    @property
    def tuning_hz(self) -> float:
        return self._stored.analysis.tuning_hz

    @property
    def room(self) -> Room | None:
        return self._stored.analysis.room

    @property
    def origin(self) -> Origin:
        return self._stored.origin

    @property
    def rate(self) -> int:
        return self._stored.rate

    @property
    def channels(self) -> int:
        return self._stored.channels

    @property
    def length(self) -> int:
        """In samples."""
        return self._stored.length

    @property
    def duration_s(self) -> float:
        return self.length / self.rate

    @property
    def recording(self) -> Recording | None:
        """The input; once loaded, the sum of the stems and the rest. A stored transcription has none."""
        return self._stored.recording

    @property
    def stems(self) -> dict[str, Samples]:
        """By source name, and `rest`: (sample, channel). Long ones stay on disk; `[:]` gives an array."""
        stems = {source.name: source.stem for source in self.sources if source.stem is not None}
        if not stems or self.recording is None:
            return {}
        return stems | {"rest": summed([self.recording.samples], list(stems.values()))}

    @cached_property
    def decoder(self) -> Decoder:
        """The decoder that the controls were fitted through, on the CPU."""
        if not self._stored.decoder:
            raise InputError(
                f"this result is from `{self.origin.command}` and has no controls; run `fit` instead"
            )
        weights = {name: torch.tensor(values) for name, values in self._stored.decoder.items()}
        try:
            size = next(iter(self.controls.values())).timbre.shape[1]
            with torch.random.fork_rng(devices=[]):
                decoder = Decoder(size, len(weights["layers.0.bias"]))
            decoder.load_state_dict(weights)
        except (KeyError, RuntimeError) as error:
            raise damaged(self.folder or Path(), f"the decoder in {TENSORS} is incomplete") from error
        return decoder.eval().requires_grad_(False)

    def save(
        self,
        folder: PathLike,
        *,
        overwrite: bool = False,
        format: str | None = None,
        bit_depth: int | None = None,
        progress: Progress = no_progress,
    ) -> None:
        """Write the result folder, whole or not at all. `format` and `bit_depth` are the stems'."""
        stored = self._stored
        if format or bit_depth:
            stored = replace(stored, encoding=Encoding(format or stored.encoding.format, bit_depth))
        progress("Writing", 0)
        with writing_result(Path(folder), stored, overwrite) as (stage, warnings):
            write_midi(stage / "notes.mid", self.sources, self.tuning_hz)
            for done, (name, controls) in enumerate(self.controls.items(), 1):
                progress("Writing", done / (len(self.controls) + 1))
                for subfolder in ("controls", "resynth"):
                    (stage / subfolder).mkdir(exist_ok=True)
                write_controls(stage / "controls" / f"{name}.csv", controls)
                path = stage / "resynth" / f"{name}.{stored.encoding.format}"
                with audio_writer(path, stored.encoding, self.rate, self.channels, self.length) as writer:
                    for block in self._resynthesis(name):
                        writer.write(block)
        self.folder, self.warnings = Path(folder), (*stored.analysis.warnings, *warnings)
        progress("Writing", 1)

    def save_midi(self, path: PathLike, *, overwrite: bool = False) -> None:
        """Write the notes, one track a source."""
        with whole_file(Path(path), overwrite) as scratch:
            write_midi(scratch, self.sources, self.tuning_hz)

    def _resynthesis(self, name: str) -> Iterator[np.ndarray]:
        """One source from its controls alone, in (sample, channel) blocks."""
        from hybrid_umss.ddsp.synth import synthesis_rate, synthesize
        from hybrid_umss.ddsp.voice import decode_controls
        from hybrid_umss.dsp.resample import resample

        source, rate = next(s for s in self.sources if s.name == name), synthesis_rate(self.rate)
        partials = decode_controls(self.decoder, self.controls[name], source.detail, rate)
        sound = synthesize(partials, torch.Generator().manual_seed(0), rate, self.room).numpy()
        yield np.tile(resample(sound, rate, self.rate, self.length)[:, None], self.channels)
