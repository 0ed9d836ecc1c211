"""`Result`: what `fit`, `separate`, `transcribe` and `load` return. It renders and saves itself."""

from collections.abc import Container
from dataclasses import replace
from pathlib import Path

from hybrid_umss.audio import Recording
from hybrid_umss.controls import Analysis
from hybrid_umss.ddsp.autoencoder import Decoder
from hybrid_umss.errors import OutputError
from hybrid_umss.io.audio.write import Encoding
from hybrid_umss.io.paths import PathLike
from hybrid_umss.io.results.record import Origin, Stored
from hybrid_umss.progress import Progress, no_progress
from hybrid_umss.result.folder import Storable, read, refresh, save_changes, save_whole


class Result(Storable):
    """Sources with their notes, stems and controls. Get one from `fit`, `transcribe` or `load`.

    Attributes:
        controls: By source name, with the edits; each source's `fitted` is as it was played.
            Empty unless there was a fit.
        warnings: Lines for the user.
        folder: Where this was loaded from or last saved to, if anywhere.
    """

    @classmethod
    def of(
        cls,
        analysis: Analysis,
        recording: Recording,
        origin: Origin,
        decoder: Decoder | None = None,
        encoding: Encoding | None = None,
    ) -> "Result":
        """The result of a fit, which has a `decoder`, or of a separation or a transcription."""
        weights = {name: t.cpu().numpy() for name, t in decoder.state_dict().items()} if decoder else {}
        length, channels = recording.samples.shape
        stored = Stored(analysis, origin, recording.rate, channels, length, recording, decoder=weights)
        return cls(replace(stored, encoding=encoding or Encoding()))

    @classmethod
    def load(cls, folder: PathLike, *, reset: Container[str] | bool = False) -> "Result":
        """Open a result folder, with the controls read from their CSV files, and update stale derived files.

        Args:
            reset: Sources to take as fitted, whatever has become of their files; True for all. The folder
                is then left as it is until it is saved.
        """
        result = read(cls, Path(folder), reset)
        for line in () if result._saved.own_changes(result) else refresh(result):
            result._warn(line)
        return result

    def save(
        self,
        folder: PathLike,
        *,
        overwrite: bool = False,
        format: str | None = None,
        bit_depth: int | None = None,
        progress: Progress = no_progress,
    ) -> None:
        """Write the result folder, whole or not at all. `format` and `bit_depth` are the stems'.

        In the result's own folder, what others have saved meanwhile is respected as in `save_edits`.
        """
        encoding = self._stored.encoding
        if format or bit_depth:
            encoding = Encoding(format or encoding.format, bit_depth)
        warnings = save_whole(self, Path(folder), overwrite, encoding, progress)
        self.warnings = (*self._stored.analysis.warnings, *warnings)

    def save_edits(self, *, controls_only: bool = False, progress: Progress = no_progress) -> None:
        """Bring `folder` up to date, wholly or not at all. Others' edits of other sources there are kept.

        Args:
            controls_only: Write just what loading needs: the CSV files, and after a correction the fit and
                the stems. That is quick, and the next opening writes the rest.

        Raises:
            OutputError: If another program has meanwhile changed a source that this has changed, or the fit.
        """
        if self.folder is None:
            raise OutputError("this result has no folder yet; call `save` with one")
        for line in save_changes(self, not controls_only, progress):
            self._warn(line)
