"""The fit of one chunk, in two steps: the descent; then the stems, and the detail measured on them."""

from dataclasses import dataclass, replace

import numpy as np
import torch
from torch import Tensor

from hybrid_umss.controls import DRY, SILENCE_DB, Controls, Detail, Room
from hybrid_umss.ddsp.autoencoder import Decoder
from hybrid_umss.ddsp.batching import MixtureBatch
from hybrid_umss.ddsp.decoding import decode_controls
from hybrid_umss.ddsp.mixture import MixtureModel, SourceModel
from hybrid_umss.ddsp.partials import NEPER_DB, Partials
from hybrid_umss.ddsp.reverberation import Reverberation
from hybrid_umss.dsp.bandwidth import at_rate, needed_rate
from hybrid_umss.fitting import descent
from hybrid_umss.fitting.detail import match_stem
from hybrid_umss.fitting.refinement import refined
from hybrid_umss.fitting.settings import FitSettings
from hybrid_umss.fitting.stems import FittedSound, split
from hybrid_umss.networks.refiner import Refiner
from hybrid_umss.parallel import Report, mapped

LARGEST_DETAIL_DB = 80.0


@dataclass(frozen=True, eq=False)
class Excerpt:
    """A chunk's sound, divided by the recording's RMS.

    Attributes:
        channels: (channel, sample) at `rate`, a multiple of the analysis rate.
        accompaniment: (row, bin), the accompaniment's share of the power, if there is one.
    """

    channels: Tensor
    rate: int
    accompaniment: Tensor | None = None


@dataclass(frozen=True, eq=False)
class SourceContext:
    """What is already known of a source's room, position and kind.

    Attributes:
        room: The room that its controls must be relative to. By default, that is the fitted one.
        channel_shares: (channel,), the share of its power in each.
        downmix: (channel,), if its controls must describe this sum of the channels, and not their mean power.
        sings: Whether the consonants and breaths around its notes belong to it.
    """

    room: Room | None = None
    channel_shares: np.ndarray | None = None
    downmix: np.ndarray | None = None
    sings: bool = False


@dataclass(frozen=True, eq=False)
class Descended:
    """Where a descent ended. The lists have an entry for each source, and the gains are (bin,), in power."""

    controls: list[Controls]
    details: list[Detail]
    reverberations: list[Reverberation]
    background: Tensor
    accompaniment_gain: Tensor


@dataclass(frozen=True, eq=False)
class ChunkFit:
    """A chunk's finished fit. `stems` is (source, channel, sample), on the scale of the excerpt."""

    controls: list[Controls]
    details: list[Detail]
    stems: Tensor


@torch.no_grad()
def descend_chunks(
    decoder: Decoder,
    starts: list[list[Controls]],
    excerpts: list[Excerpt],
    settings: FitSettings,
    on_step: Report,
) -> list[Descended]:
    """Refine each chunk's `starts` against its excerpt at the analysis rate.

    Several chunks descend as one batch, which only the spectrum's loss allows.
    """
    audios = [excerpt.channels[:, :-1] for excerpt in excerpts]
    models = [
        descent.build_model(decoder, controls, audio, excerpt.accompaniment)
        for controls, audio, excerpt in zip(starts, audios, excerpts, strict=True)
    ]
    steps = settings.step_count()
    if len(models) > 1:
        batch = MixtureBatch(models)
        descent.descend(batch, descent.batch_loss(audios, batch.rows), steps, on_step)
    elif settings.method == "waveform":
        models[0].offsets["room_level"].data += DRY.level_db
        generator = torch.Generator().manual_seed(settings.seed)
        descent.descend(models[0], descent.waveform_loss(audios[0], generator), steps, on_step)
    else:
        descent.descend(models[0], descent.spectrum_loss(audios[0]), steps, on_step)
    return list(map(_descended, models, starts))


def _descended(model: MixtureModel, starts: list[Controls]) -> Descended:
    fitted = [
        _controls(source, sound, start)
        for source, (sound, _), start in zip(model.sources, model.sounds(), starts, strict=True)
    ]
    gains = (10 ** (level_db / 10) for level_db in (model.background_db, model.accompaniment_db))
    return Descended([c for c, _ in fitted], [detail for _, detail in fitted], model.reverberations(), *gains)


@torch.no_grad()
def finish_chunk(
    decoder: Decoder,
    found: Descended,
    contexts: list[SourceContext],
    excerpt: Excerpt,
    settings: FitSettings,
    refiner: Refiner | None = None,
) -> ChunkFit:
    """Share out an excerpt at its full rate, and bring the controls and detail to what each stem holds."""
    device, rate = excerpt.channels.device, needed_rate(excerpt.channels, excerpt.rate)
    sounds = [
        FittedSound(
            decode_controls(decoder, controls, detail, rate),
            torch.from_numpy(controls.note).to(device),
            Reverberation(room.level_db.to(device), room.decay_s.to(device)),
            context.channel_shares,
            context.sings,
        )
        for controls, detail, room, context in zip(
            found.controls, found.details, found.reverberations, contexts, strict=True
        )
    ]
    background, share = found.background.to(device), excerpt.accompaniment
    share = share if share is None else share * found.accompaniment_gain.to(device)
    audio = at_rate(excerpt.channels, excerpt.rate, rate)
    stems = split(audio, rate, sounds, background, settings.coherence_rounds(), share)
    if refiner and (len(sounds) > 1 or share is not None):  # A soloist has nobody to be separated from.
        stems = refined(refiner, audio, rate, sounds, stems)

    def described(index: int) -> tuple[Controls, Detail]:
        if not settings.step_count():
            return found.controls[index], found.details[index]
        stem, context = stems[index], contexts[index]
        stem = stem if context.downmix is None else stem.new_tensor(context.downmix)[None] @ stem
        room = Reverberation.of(context.room or found.reverberations[index].room(), device)
        matched = match_stem(sounds[index].partials, stem, background / len(sounds), room, rate)
        return _describe(decoder, found.controls[index], matched, rate, excerpt.rate)

    fitted = mapped(described, range(len(sounds)), device)
    return ChunkFit([c for c, _ in fitted], [d for _, d in fitted], at_rate(stems, rate, excerpt.rate))


def _array(values: Tensor, dtype: type = np.float32) -> np.ndarray:
    return values.cpu().numpy().astype(dtype)


def _controls(source: SourceModel, sound: Partials, start: Controls) -> tuple[Controls, Detail]:
    controls = Controls(
        f0_hz=_array(torch.where(source.sounding, sound.f0_hz, torch.nan)),
        loudness_db=_array(torch.where(source.sounding, sound.level_db(), SILENCE_DB)),
        timbre=_array(source.curves()[2]),
        note=start.note,
    )
    harmonics_db, noise_db = source.detail_db(sound.f0_hz)
    return controls, Detail(_array(harmonics_db, np.float16), _array(noise_db, np.float16))


def _describe(
    decoder: Decoder, controls: Controls, sound: Partials, rate: int, full_rate: int
) -> tuple[Controls, Detail]:
    """Return the loudness and detail under which `controls` decode to `sound`, and are silent above it."""
    controls = replace(controls, loudness_db=_array(sound.level_db()))
    plain = decode_controls(decoder, controls, None, full_rate)
    if rate < full_rate:
        sound = replace(sound, amplitudes=sound.amplitudes * (sound.frequencies() < rate / 2))

    def gains_db(wanted: Tensor, given: Tensor) -> np.ndarray:
        wanted = torch.nn.functional.pad(wanted, (0, given.shape[1] - wanted.shape[1]))
        gains = NEPER_DB * torch.log((wanted + 1e-20) / (given + 1e-20))
        return _array(gains.clamp(-LARGEST_DETAIL_DB, LARGEST_DETAIL_DB), np.float16)

    return controls, Detail(gains_db(sound.amplitudes, plain.amplitudes), gains_db(sound.noise, plain.noise))
