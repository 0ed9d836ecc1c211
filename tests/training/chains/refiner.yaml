# The shipped refiner of stems. It learns from what the fit makes of generated mixtures.
kind: refiner
layout: {width: 48, dilations: [1, 2, 4, 8]}
seed: 0
data:
  notes: $DATA/notes
  more_notes: $DATA/more-notes
  solos: $DATA/solos
  unlabelled: $DATA/solos
  more_unlabelled:
    cello: [$DATA/more-solos/sms-tools/cello-*]
    saxophone: [$DATA/more-solos/sms-tools/sax-*]
    voice:
      - $DATA/more-solos/choir/*
      - $DATA/more-solos/vocadito/*
      - $DATA/more-solos/sms-tools/singing-*
      - $DATA/more-solos/sms-tools/vignesh*
  rooms: $DATA/rooms
  noise: $DATA/noise
  soundfonts:
    - /usr/share/sounds/sf2/FluidR3_GM.sf2
    - /usr/share/sounds/sf3/MuseScore_General_Lite.sf3
    - /usr/share/sounds/sf2/sf_GMbank.sf2
  formant_singers: 300
  validation_groups:
    [mtg-tenor, flcellogrl, vsco2-oldtrombone, ixox, vsco2-tuba, vsco2-contrabass, spectmorph-sven, iowa-bass-clarinet]
  validation_soundfonts: [/usr/share/sounds/sf2/TimGM6mb.sf2]  # GPL, so never trained on
  validation_rooms: [colonial_bedroom, drumhellers, domesticlivingroom, palm_ballroom, tall_coffee_shop, villa_10]
  validation_noise: [crowd5, fan_noise, clap3, coffee-shop]
  validation_accompanists: [piano-salamander]
stages:
  - name: stems
    steps: 5000
    batch: 6
    frames: 96
    fits: 1000
    cerberus: cerberus-rooms  # it has heard no synthetic singer, so it errs on them as on real ones
    learning_rate: 0.003
    decay_share: 0.7
    losses: {error: 1}
    parts: [0.2, 0.58, 0.15, 0.07]
    variety:
      lead_in: 48
      measured_room_chance: 0.25
      simulated_room_chance: 0.15
      noise_chance: 0.08
      hum_chance: 0.03
      accompanist_chance: 0.38
      band_chance: 0.65
      doubling_chance: 0.15
      singers_chance: 0.35
      sung_tune_chance: 0.1
      words_chance: 0.8
      family_chance: 0.2
      quiet_chance: 0.03
      drift_chance: 0.1
      vibrato_chance: 0.05
      tilt_db: 1.5
      fall_db: 1.0
      soft_chance: 0.6
      work_chance: 0.4
      works:  # public-domain music, in encodings that state no restriction
        [bach/bwv250, bach/bwv251, bach/bwv252, bach/bwv253, bach/bwv254, bach/bwv255, bach/bwv256,
         bach/bwv257, bach/bwv258, bach/bwv259, bach/bwv260, bach/bwv261, bach/bwv262, bach/bwv263,
         bach/bwv264, bach/bwv265, mozart/k80/movement1, mozart/k155/movement2, haydn/opus1no1/movement3]
