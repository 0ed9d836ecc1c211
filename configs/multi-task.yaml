# The multi-task baseline: a U-Net and a transcriptor on one encoder.
# The five compact models start from one analysis network, and take the same steps on the same mixtures.
kind: msi
layout: {variant: multi-task}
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
    train: [analysis.encoder, analysis.transcriptor, bridge, unet]
    losses: {transcription: 0.5, separation: 10}
