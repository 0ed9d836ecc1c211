# The transcription-only baseline.
# The five compact models have one front and one budget: the same steps on the same mixtures.
kind: msi
layout: {variant: amt-only}
load: analysis-start
data: analysis-start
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
    train: [analysis.encoder, analysis.transcriptor]
    losses: {transcription: 0.5}
