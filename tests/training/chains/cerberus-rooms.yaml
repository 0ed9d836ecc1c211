# Cerberus goes on with real pianos, singers and rooms, and learns to use the melody players' notes.
kind: cerberus
layout: {body: notes, width: 32, layers: 1, embedding: 8, hears_melody: true}
load: cerberus
data: analysis-rooms
stages:
  - name: rooms
    steps: 4000
    batch: 4
    frames: 110
    learning_rate: 0.003
    decay_share: 0.8
    losses: {clustering: 0.2, share: 2, sdr: 0.2, notes: 0.3}
    bands:
      piano+guitar: 0.33
      piano+sustained: 0.3
      guitar+sustained: 0.03
      sustained: 0.07
      piano+guitar+bass+drums: 0.08
      piano+guitar+bass+drums+sustained: 0.1
      any: 0.09
    variety:
      measured_room_chance: 0.25
      simulated_room_chance: 0.1
      doubling_chance: 0.25
      singers_chance: 0.25
      words_chance: 0.7
