# MSI: the parts of MSI-DIS, trained to separate only.
# The five compact models start from one analysis network, and take the same steps on the same mixtures.
kind: msi
layout: {variant: msi}
load: msi-dis:analysis
data: msi-dis
stages:
  - name: separation
    task: separation
    steps: 800
    batch: 4
    frames: 64
    parts: [0, 0.8, 0.2]
    learning_rate: 0.005
    decay_share: 0.6
    bfloat16: true
    train: [analysis.encoder, analysis.transcriptor, unet]
    losses: {transcription: 0.5, separation: 10}
    true_notes: 0.8
