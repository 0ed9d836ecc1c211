# The analysis half in real conditions: rooms, noise, devices and freer playing. It gains a sixth block,
# and most of the loss's weight goes to the timbre embedding.
kind: msi
layout: {analysis: {blocks: 6}}
load: analysis-long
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
  validation_groups:
    [mtg-tenor, flcellogrl, vsco2-oldtrombone, ixox, vsco2-tuba, vsco2-contrabass, spectmorph-sven, iowa-bass-clarinet]
  validation_soundfonts: [/usr/share/sounds/sf2/TimGM6mb.sf2]  # GPL, so never trained on
  validation_rooms: [colonial_bedroom, drumhellers, domesticlivingroom, palm_ballroom, tall_coffee_shop, villa_10]
  validation_noise: [crowd5, fan_noise, clap3, coffee-shop]
  validation_accompanists: [piano-salamander]
stages:
  - name: rooms
    steps: 4500
    batch: 4
    frames: 128
    learning_rate: 0.002
    decay_share: 0.0001
    train: [analysis]
    losses: &losses
      {salience: 1, onset: 2, unison: 0.8, detuning: 2, instrument: 1.2, voice: 2.2, query: 0.4, transcription: 0.4}
    parts: &parts [0.06, 0.48, 0.27, 0.16, 0.03]
    variety: &variety
      lead_in: 48
      measured_room_chance: 0.42
      simulated_room_chance: 0.3
      noise_chance: 0.15
      hum_chance: 0.07
      automatic_gain_chance: 0.1
      accompanist_chance: 0.08
      doubling_chance: 0.25
      family_chance: 0.25
      quiet_chance: 0.1
      run_chance: 0.06
      drift_chance: 0.12
      vibrato_chance: 0.07
      slide_chance: 0.05
      phone_chance: 0.08
      codec_chance: 0.05
      tilt_db: 1.5
      fall_db: 1.0
      soft_chance: 0.7
      work_chance: 0.35
      works:  # public-domain music, in encodings that state no restriction
        [bach/bwv250, bach/bwv251, bach/bwv252, bach/bwv253, bach/bwv254, bach/bwv255, bach/bwv256,
         bach/bwv257, bach/bwv258, bach/bwv259, bach/bwv260, bach/bwv261, bach/bwv262, bach/bwv263,
         bach/bwv264, bach/bwv265, bach/bwv266, bach/bwv267, bach/bwv268, bach/bwv269, bach/bwv270,
         bach/bwv271, bach/bwv272, bach/bwv273, bach/bwv274, bach/bwv275, bach/bwv276, bach/bwv277,
         bach/bwv278, bach/bwv279, bach/bwv280, bach/bwv281, bach/bwv282, bach/bwv283, bach/bwv284,
         bach/bwv285, mozart/k80/movement1, mozart/k80/movement2, mozart/k80/movement3,
         mozart/k80/movement4, mozart/k155/movement1, mozart/k155/movement2, mozart/k155/movement3,
         haydn/opus1no1/movement1, haydn/opus1no1/movement2, haydn/opus1no1/movement3,
         haydn/opus1no1/movement5]
  - name: settling
    steps: 3900
    batch: 4
    frames: 128
    learning_rate: 0.002
    decay_share: 0.97
    train: [analysis]
    losses: *losses
    parts: *parts
    variety: *variety
