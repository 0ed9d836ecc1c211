# The pitch-timbre VAE, trained briefly. timbre-plain is the same without the contrastive losses.
kind: timbre
layout: {width: 64, layers: 1, shared: 128, size: 16, projection: 128}
seed: 0
data:
  notes: $DATA/notes
  soundfonts: [/usr/share/sounds/sf2/FluidR3_GM.sf2, /usr/share/sounds/sf2/sf_GMbank.sf2]
  validation_instruments:
    [piano, guitar, bass, accordion, church_organ, harp, muted_trumpet, recorder, shanai, vibraphone]
stages:
  - name: notes
    steps: 2100
    batch: 48
    frames: 16
    learning_rate: 0.003
    decay_share: 0.7
    bfloat16: true
    losses: {likelihood: 1, kl: 1, pitch_margin: 250, timbre_margin: 1500}
