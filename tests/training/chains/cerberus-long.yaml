# The network that is shipped as cerberus. It goes on with synthetic singers, keys that ring on after their
# release, and more instruments in their own colour.
kind: cerberus
layout: {body: notes, width: 32, layers: 1, embedding: 8, hears_melody: true}
load: cerberus-rooms
data: refiner
stages:
  - name: long
    steps: 7000
    batch: 4
    frames: 110
    learning_rate: 0.0014
    decay_share: 0.9
    losses: {clustering: 0.1, share: 1.5, sdr: 0.3, notes: 0.35}
    bands:
      piano+guitar: 0.41
      piano+sustained: 0.15
      guitar+sustained: 0.03
      sustained: 0.04
      piano+guitar+bass+drums: 0.16
      piano+guitar+bass+drums+sustained: 0.12
      any: 0.09
    variety:
      measured_room_chance: 0.14
      simulated_room_chance: 0.04
      plain_chance: 0.45
      release_s: 0.7
      doubling_chance: 0.25
      singers_chance: 0.45
      words_chance: 0.7
