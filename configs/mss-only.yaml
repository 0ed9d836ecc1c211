# The separation-only baseline.
# The five compact models start from one analysis network, and take the same steps on the same mixtures.
kind: msi
layout: {variant: mss-only}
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
    train: [analysis.encoder, bridge, unet]
    losses: {separation: 10}
