"""The fit of one chunk, in two steps: the descent; then the stems, and the detail measured on them."""

from collections.abc import Callable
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
from hybrid_umss.parallel import mapped

LARGEST_DETAIL_DB = 80.0


@dataclass(frozen=True, eq=False)
class Excerpt:
    """A chunk's sound, divided by the recording's RMS.

    Attributes:
        channels: (channel, sample) at `rate`, a multiple of the analysis rate.
        accompaniment: (row, bin), its share of the power, if there is one.
    """

    channels: Tensor
    rate: int
    accompaniment: Tensor | None = None


@dataclass(frozen=True, eq=False)
class Surroundings:
    """What is already known of a source's surroundings.

    Attributes:
        room: The one that its controls must be relative to. By default, the one that is fitted.
        channel_shares: (channel,), of its power.
        downmix: (channel,), if its controls must describe this sum of the channels, and not their mean power.
        sings: Whether the consonants and breaths around its notes are its own.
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
    """One entry for each source. `stems` is (source, channel, sample), on the scale of the excerpt."""

    controls: list[Controls]
    details: list[Detail]
    stems: Tensor


@torch.no_grad()
def descend_chunk(
    decoder: Decoder,
    starts: list[Controls],
    excerpt: Excerpt,
    settings: FitSettings,
    on_step: Callable[[float], None],
) -> Descended:
    """Refine `starts`, whose frames are those of an excerpt at the analysis rate."""
    audio = excerpt.channels[:, :-1]
    model = descent.build_model(decoder, starts, audio, excerpt.accompaniment)
    if settings.method == "waveform":
        loss = descent.waveform_loss(audio, torch.Generator().manual_seed(settings.seed))
        model.offsets["room_level"].data += DRY.level_db
    else:
        loss = descent.spectrum_loss(audio)
    with torch.enable_grad():
        descent.descend(model, loss, settings.step_count(), on_step)
    return _descended(model, starts)


@torch.no_grad()
def descend_batch(
    decoder: Decoder,
    starts: list[list[Controls]],
    excerpts: list[Excerpt],
    steps: int,
    on_step: Callable[[float], None],
) -> list[Descended]:
    """`descend_chunk` against the spectrum, for several chunks at once."""
    audios = [excerpt.channels[:, :-1] for excerpt in excerpts]
    models = [
        descent.build_model(decoder, own, audio, excerpt.accompaniment)
        for own, audio, excerpt in zip(starts, audios, excerpts, strict=True)
    ]
    batch = MixtureBatch(models)
    loss = descent.batch_loss(audios, batch.rows)
    with torch.enable_grad():
        descent.descend(batch, loss, steps, on_step)
    return [_descended(model, own) for model, own in zip(models, starts, strict=True)]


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
    known: list[Surroundings],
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
            around.channel_shares,
            around.sings,
        )
        for controls, detail, room, around in zip(
            found.controls, found.details, found.reverberations, known, strict=True
        )
    ]
    background, share = found.background.to(device), excerpt.accompaniment
    share = share if share is None else share * found.accompaniment_gain.to(device)
    audio = at_rate(excerpt.channels, excerpt.rate, rate)
    stems = split(audio, rate, sounds, background, settings.coherence_rounds(), share)
    if refiner and (len(sounds) > 1 or share is not None):  # a soloist has nobody to be parted from
        stems = refined(refiner, audio, rate, sounds, stems)

    def described(index: int) -> tuple[Controls, Detail]:
        if not settings.step_count():
            return found.controls[index], found.details[index]
        stem, around = stems[index], known[index]
        stem = stem if around.downmix is None else stem.new_tensor(around.downmix)[None] @ stem
        room = Reverberation.of(around.room or found.reverberations[index].room(), device)
        matched = match_stem(sounds[index].partials, stem, background / len(sounds), room, rate)
        return _describe(decoder, found.controls[index], matched, rate, excerpt.rate)

    fitted = mapped(described, range(len(sounds)), device)
    return ChunkFit(
        [c for c, _ in fitted], [detail for _, detail in fitted], at_rate(stems, rate, excerpt.rate)
    )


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
    """The loudness and detail under which `controls` decode to `sound`, and to nothing above its band."""
    controls = replace(controls, loudness_db=_array(sound.level_db()))
    plain = decode_controls(decoder, controls, None, full_rate)
    if rate < full_rate:
        sound = replace(sound, amplitudes=sound.amplitudes * (sound.frequencies() < rate / 2))

    def gains_db(wanted: Tensor, given: Tensor) -> np.ndarray:
        wanted = torch.nn.functional.pad(wanted, (0, given.shape[1] - wanted.shape[1]))
        gains = NEPER_DB * torch.log((wanted + 1e-20) / (given + 1e-20))
        return _array(gains.clamp(-LARGEST_DETAIL_DB, LARGEST_DETAIL_DB), np.float16)

    return controls, Detail(gains_db(sound.amplitudes, plain.amplitudes), gains_db(sound.noise, plain.noise))
