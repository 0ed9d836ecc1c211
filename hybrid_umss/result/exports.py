"""A result's sound, MIDI and sheet music, with its edits."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from hybrid_umss.audio import LazySamples, Samples, spans, summed
from hybrid_umss.controls import Source
from hybrid_umss.editing.editor import Editor
from hybrid_umss.editing.practice import Bars, Practice, bar_span, check_speed, practise
from hybrid_umss.editing.render import Difference
from hybrid_umss.editing.resynthesis import resynthesize
from hybrid_umss.editing.score import assign, play
from hybrid_umss.errors import InputError, OutputError, check_number
from hybrid_umss.io.audio.read import check_passage
from hybrid_umss.io.audio.write import Encoding, write_audio
from hybrid_umss.io.names import REST
from hybrid_umss.io.paths import PathLike, whole_file
from hybrid_umss.io.results import folders
from hybrid_umss.io.scores.midi_performance import read_performance
from hybrid_umss.io.scores.midi_write import MidiOptions, write_midi
from hybrid_umss.io.scores.musicxml_write import musicxml_bytes, musicxml_text
from hybrid_umss.notation.rhythm import Rhythm
from hybrid_umss.parallel import single_threaded
from hybrid_umss.progress import Progress, no_progress

SILENT_PEAK = 2.0**-24  # under the last bit of any encoding in whole numbers


class Exporter(Editor):
    """A result that renders itself, and writes audio, MIDI and sheet music."""

    @single_threaded()
    def render(
        self,
        source: str | None = None,
        *,
        resynthesize: bool = False,
        score: PathLike | None = None,
        start_s: float | None = None,
        end_s: float | None = None,
        bars: Bars | None = None,
        without: str | Iterable[str] = (),
        transpose: float = 0.0,
        speed: float = 1.0,
        click: bool = False,
        count_in: int = 0,
        loops: int = 1,
        metre: str | None = None,
        tempo: float | str | None = None,
    ) -> np.ndarray:
        """The recording with the edits, as float32 (sample, channel) at `rate`. It is never rescaled.

        Args:
            source: Give this part alone.
            resynthesize: Use the synthesizer throughout, and no sample of the recording.
            score: Play this MIDI or MusicXML file with the fitted timbres, in place of the controls.
            start_s, end_s: Give a passage, exactly as it is in the whole. Only that much is worked out.
            bars: Give a passage by its bars in `rhythm`: 5, "5-8" or (5, 8).
            without: Leave these sources out.
            transpose: Everything but drums, in semitones.
            speed: From 0.5 to 1.5, at the same pitch. `start_s` and `end_s` are still the recording's.
            click, count_in: Sound each beat of `rhythm`, and so many bars of beats beforehand.
            loops: Play the passage so many times.
            metre, tempo: For the beats and bars, as in `rhythm`.
        """
        how = Practice(speed, click, count_in, loops)
        rhythm = self._beats(how.needs_beats or bars is not None, score, metre, tempo)
        passage = _passage(start_s, end_s, bars, rhythm)
        sound = self._played(source, resynthesize, score, without, transpose, how, rhythm, *passage)
        audio = np.empty(sound.shape, np.float32)
        for span in spans(len(sound)):
            audio[span] = sound[span]
        return audio

    @single_threaded()
    def save_audio(
        self,
        path: PathLike,
        source: str | None = None,
        *,
        resynthesize: bool = False,
        score: PathLike | None = None,
        start_s: float | None = None,
        end_s: float | None = None,
        bars: Bars | None = None,
        without: str | Iterable[str] = (),
        transpose: float = 0.0,
        speed: float = 1.0,
        click: bool = False,
        count_in: int = 0,
        loops: int = 1,
        metre: str | None = None,
        tempo: float | str | None = None,
        bit_depth: int | None = None,
        overwrite: bool = False,
        progress: Progress = no_progress,
    ) -> float:
        """Write what `render` gives, a block at a time, in the format that the extension names.

        Returns the peak, where 1 is full scale. If it is more, `warnings` gains a line that says so.
        """
        how = Practice(speed, click, count_in, loops)
        rhythm = self._beats(how.needs_beats or bars is not None, score, metre, tempo)
        passage, without = _passage(start_s, end_s, bars, rhythm), _names(without)
        sound = self._played(source, resynthesize, score, without, transpose, how, rhythm, *passage)
        left_out = {self._name(name) for name in without} | self.controls.keys()
        if (
            resynthesize
            and source is None
            and (own := [s.name for s in self.sources if s.name not in left_out])
        ):
            self._warn(f"the synthesizer does not play {', '.join(own)}, so {path} is without that")
        return self.write_sound(Path(path), sound, progress, bit_depth, overwrite)

    @single_threaded()
    def write_sound(
        self,
        path: Path,
        sound: Samples,
        progress: Progress,
        bit_depth: int | None = None,
        overwrite: bool = False,
    ) -> float:
        """Write what `sound` or `remix` gave, as `save_audio` does."""
        if self.folder is not None and folders.is_listed(path, self.folder):
            raise OutputError(f"{path} is part of the result, which would be damaged; choose another name")
        encoding, blocks = Encoding.of(path, bit_depth), blocks_of(sound, "Rendering", progress)
        speakers = self.recording.speakers if self.recording else ()
        peak = write_audio(path, blocks, self.rate, self.channels, len(sound), encoding, overwrite, speakers)
        if peak < SILENT_PEAK:
            self._warn(f"{path} is silent")
        if peak > 1 + 1e-4:
            outcome = "will clip when it is played" if encoding.bit_depth == 32 else "is clipped"
            over_db = np.ceil(200 * np.log10(peak)) / 10
            self._warn(
                f"{path} peaks {over_db:.1f} dB over full scale and {outcome}; lower it with `edit --gain`"
            )
        return peak

    def save_midi(
        self,
        path: PathLike,
        source: str | None = None,
        *,
        bends: bool | None = None,
        tempo: float | str | None = None,
        quantize: bool | None = None,
        grid: int | None = None,
        metre: str | None = None,
        key: str | None = None,
        speed: float = 1.0,
        overwrite: bool = False,
    ) -> float:
        """Write the notes with the edits, one track a source. Returns the usual tempo.

        Args:
            bends: Add pitch bends and expression.
            tempo: Quarter notes a minute, or "auto" for a tempo map that follows the beat. No note moves.
            quantize: Snap notes to `grid`: 16 for sixteenths, 12 for triplet eighths.
            metre, key: The signatures, as in `rhythm`. A metre with no `tempo` implies "auto".
            speed: A factor on every tempo, as in `render`.

        Whichever of these is None is as it was given to `fit`.
        """
        options = self._options(bends=bends, tempo=tempo, quantize=quantize, grid=grid, metre=metre, key=key)
        check_speed(speed)
        has_curves = any(source.fitted or source.heard for source in self.sources)
        if bends and not has_curves and any(source.notes for source in self.sources):
            raise InputError("this result has no pitch curves; give --bends to `fit` or `transcribe`")
        with whole_file(Path(path), overwrite) as scratch:
            return self._write_midi(scratch, options, source, speed)

    def rhythm(
        self, *, metre: str | None = None, key: str | None = None, tempo: float | str | None = None
    ) -> Rhythm:
        """The `bars` and `beats_s` of all sources together, in the recording's seconds.

        Args:
            metre: Such as "3/4".
            key: At sounding pitch, such as "Bb" or "F#m".
            tempo: Roughly the quarter notes a minute. It settles which note value has the beat.

        Whichever of these is None is as it was given to `fit` or `transcribe`, or the score's, or estimated.
        """
        return self._rhythm(self._options(metre=metre, key=key, tempo=tempo))

    def musicxml(
        self,
        source: str | None = None,
        *,
        metre: str | None = None,
        key: str | None = None,
        tempo: float | str | None = None,
        speed: float = 1.0,
    ) -> str:
        """Sheet music of the notes with the edits, in the bars that `rhythm` gives: a score, or one part.

        In one part, the head of note 12 has the id `n12`, and those tied to it `n12-2` and so on.
        `speed` is a factor on the metronome mark.
        """
        check_speed(speed)
        if not (sources := self._edited_sources(source)):
            raise InputError("nobody plays in this result, so there is no sheet music; give --sources")
        rhythm, title = self.rhythm(metre=metre, key=key, tempo=tempo), Path(self.origin.input).stem
        return musicxml_text(sources, replace(rhythm, bpm=round(rhythm.bpm * speed, 2)), title)

    def save_musicxml(
        self,
        path: PathLike,
        source: str | None = None,
        *,
        metre: str | None = None,
        key: str | None = None,
        tempo: float | str | None = None,
        speed: float = 1.0,
        overwrite: bool = False,
    ) -> None:
        """Write what `musicxml` gives; compressed if the name ends in .mxl."""
        with whole_file(Path(path), overwrite) as scratch:
            text = self.musicxml(source, metre=metre, key=key, tempo=tempo, speed=speed)
            scratch.write_bytes(musicxml_bytes(text, compressed=Path(path).suffix.lower() == ".mxl"))

    def _name(self, stem: str) -> str:
        """Return the name of a source, or of the rest, as the result spells it."""
        return REST if str(stem).casefold() == REST else self._source(stem).name

    def _options(self, **given: Any) -> MidiOptions:
        """The stored options, overruled by those that are not None."""
        stored = MidiOptions.of(self.origin.settings.get("midi"))
        return replace(stored, **{name: value for name, value in given.items() if value is not None})

    def _rhythm(self, options: MidiOptions) -> Rhythm:
        """Muted notes count, so that muting moves no bar line."""
        sources = [replace(source, notes=tuple(self.notes(source.name))) for source in self.sources]
        return options.rhythm(sources, self.bars)

    def _edited_sources(self, only: str | None) -> list[Source]:
        names = [source.name for source in self.sources] if only is None else [only]
        return list(map(self.edited_source, names))

    def _write_midi(
        self, path: Path, options: MidiOptions, only: str | None = None, speed: float = 1.0
    ) -> float:
        rhythm = self._rhythm(options) if options.follows_beat else None
        return write_midi(path, self._edited_sources(only), self.tuning_hz, options, rhythm, speed)

    @single_threaded()
    def sound(self, source: str | None, synthetic: bool = False, score: PathLike | None = None) -> Samples:
        """What `render` gives, but computed only as it is read."""
        sound = self._sound(source, synthetic, score)
        read = single_threaded()(lambda first, stop: sound[first:stop])
        return LazySamples(len(sound), sound.shape[1], read)

    def _sound(self, source: str | None, synthetic: bool, score: PathLike | None) -> Samples:
        if self.recording is None or not (self.stems or self.origin.command == "fit"):
            raise InputError(
                f"this result is from `{self.origin.command}` and has no audio; run `fit` instead"
            )
        source = None if source is None else self._name(source)
        if source == REST and not synthetic and score is None:
            return self.stems.get(REST, self.recording.samples)
        chosen = self.sources if source is None else (self._source(source),)
        if score is not None or synthetic:
            players = [s for s in chosen if s.name in self.controls] or list(chosen)
            synthesizers = {s.name: self.synthesizer(s.name) for s in players}
            if not synthesizers:
                raise InputError("nobody plays in this result; fit it again with --sources")
            if score is None:
                lines = (line for name in synthesizers for line in self._lines(name).items())
                return summed([resynthesize(self.synthesizer(line), own) for line, own in lines])
            parts, warnings = read_performance(score)
            for line in warnings:
                self._warn(line)
            return play(assign(parts, players, source), synthesizers, self.tuning_hz)
        lines = (line for s in chosen if s.name in self.controls for line in self._lines(s.name).items())
        changes = [Difference(self.synthesizer(line), own).samples for line, own in lines]
        return summed([self.recording.samples if source is None else self.stems[source], *changes])

    def remix(self, gains: Mapping[str, float], synthetic: bool = False) -> Samples:
        """The sum of each part's `sound`, with a linear gain for each name in `stems`."""
        names = self.controls if synthetic else gains
        parts = [(gains[name], self.sound(name, synthetic)) for name in names]
        return LazySamples(self.length, self.channels, lambda a, b: np.sum([g * p[a:b] for g, p in parts], 0))

    def _beats(
        self, needed: bool, score: PathLike | None, metre: str | None, tempo: float | str | None
    ) -> Rhythm | None:
        if needed and score is not None:
            raise InputError(
                "the bars and beats are the recording's, so they do not go with --score; drop one"
            )
        if needed and not any(self.notes(source.name) for source in self.sources):
            raise InputError("nobody plays in this result, so it has no beats; fit it again with --sources")
        return self.rhythm(metre=metre, tempo=tempo) if needed else None

    def _played(
        self,
        source: str | None,
        synthetic: bool,
        score: PathLike | None,
        without: str | Iterable[str],
        transpose: float,
        how: Practice,
        rhythm: Rhythm | None,
        start_s: float,
        end_s: float | None,
    ) -> Samples:
        check_number("transpose", transpose, -12, 12)
        sound = self.sound(source, synthetic, score)
        source, absent = source and self._name(source), set(map(self._name, _names(without)))
        if round(start_s * self.rate) >= len(sound):
            raise InputError(
                f"the sound ends at {len(sound) / self.rate:.2f} s; give an earlier time to --from"
            )
        if absent and (source is not None or score is not None):
            raise InputError(
                "--without leaves a player out of the whole recording; drop --source and --score"
            )
        heard = [name for name in absent if name in self.controls or not synthetic]
        sound = summed([sound], [self.sound(name, synthetic) for name in sorted(heard)]) if heard else sound
        drums = [s.name for s in self.sources if s.texture == "drums" and source in (None, s.name)]
        stems = [self.stems[name] for name in drums if not (name in absent or synthetic or score)]
        unpitched = summed(stems) if stems else None
        return practise(sound, self.rate, how, rhythm, start_s, end_s, transpose, unpitched)


def _names(given: str | Iterable[str]) -> list[str]:
    return [given] if isinstance(given, str) else list(given)


def _passage(
    start_s: float | None, end_s: float | None, bars: Bars | None, rhythm: Rhythm | None
) -> tuple[float, float | None]:
    check_passage(start_s, end_s)
    if bars is None or rhythm is None:
        return start_s or 0.0, end_s
    if start_s is not None or end_s is not None:
        raise InputError("both bars and a time range are given; use --bars, or --from and --to")
    return bar_span(rhythm, bars)


def blocks_of(sound: Samples, stage: str, progress: Progress) -> Iterator[np.ndarray]:
    for span in spans(len(sound)):
        yield sound[span]
        progress(stage, span.stop / len(sound))
