"""The weights and thresholds of tracking and of the trial fits, which are tuned together.

`python -m benchmarks tune` chose most of them, on generated mixtures and on real recordings: the suites
`unseen/dry`, `unseen/rooms`, `duets`, `twins`, `ensembles`, `rooms`, `halls` and `microphones`. The rest kept
their hand-set values. So a figure from any of these suites is not an independent test of them.
"""

from dataclasses import dataclass, replace


@dataclass(frozen=True)
class TrackingParameters:
    """Logits are calibrated, as in `Activations`. Scores are in rough nats, and pitches in semitones."""

    # Cutting segments
    faintest: float = -1.8  # the least salience of a segment. It is low, as the search decides what is real.
    begun: float = 0.603  # the salience at which a note starts
    begun_under_peak: float = 1.62  # A faint note starts this far under its peak instead.
    cut_onset: float = -0.99  # the onset logit at which a held pitch is cut in two
    cut_unison: float = -1.0  # Above this unison logit, a note is also cut wherever another starts.
    new_note_onset: float = 0.358  # the onset logit above which a repeated pitch is a new note

    # The search
    frame_weight: float = 0.25  # the weight of a frame's logits, since neighbours are far from independent
    salience_bias: float = 0.874  # A track that is free should take a doubtful note rather than rest.
    unison_bias: float = 3.3  # The network underestimates unisons, and a free track is evidence of one.
    unison_weight: float = 1.0  # the weight of the unison logit and its bias
    usual_unison: float | None = None  # If given, the recording's median unison logit is moved to it.
    most_in_unison: int = 2
    crowd_cost: float = 0.0  # in each frame, for each track beyond two on a note
    entry_cost: float = 0.0  # for coming in after a rest in which others played
    note_cost: float = 0.665
    onset_weight: float = 0.412
    leap_cost: float = 0.12  # for each semitone, up to a tenth
    leap_memory: float = 116.0  # frames of rest over which the last note is forgotten
    crossing_cost: float = 0.0266  # for each frame in which two tracks are in the wrong order
    hand_over_cost: float = 1.0  # for leaving a note that goes on
    passing_bonus: float = 4.18  # for keeping a held note after another line has passed through it
    free_overlap: float = 1.72  # frames by which a note may ring into the next

    # How well a segment suits a track. Each term is multiplied by the square root of the segment's frames.
    timbre_weight: float = 1.29  # the weight of the cosine to the track's mean embedding
    query_weight: float = 0.583  # the weight of the cosine to the track's query
    claim_weight: float = 0.488  # the weight of the probability that the query plays it
    register_weight: float = 0.0502
    register_spread: float = 6.6
    contrast_weight: float = 0.199  # the weight of the likelihood of its embedding among the track's
    position_weight: float = 1.78  # the weight of the likelihood of its position among the track's
    timbre_spread: float = 0.164  # the least spread that is assumed of a track's embeddings
    position_spread: float = 0.034  # the least spread that is assumed of a track's positions
    fit_weight: float = 1.1  # the weight of each segment's best affinity, in choosing between searches
    unison_share: float = 0.0505  # a unison's weight in a track's means, where a note played alone has 1

    # Matching whole tracks to queries
    match_player: float = 0.239  # the share of the embeddings' cosine, beside `timbre_similarity`
    match_claim: float = 0.427
    match_trial: float = 0.956  # the weight of the loss of a track in a query's timbre

    # Trial fits. A change in the loss is a share of the note's summed magnitude.
    trial_timbre_weight: float = 2.41
    trial_timbre_limit: float = 0.104
    parting_weight: float = 16.0  # Where two tracks part after a unison, only timbre can decide.
    needed: float = 0.428  # Leaving out a real note nearly always costs more than this.
    faint: float = 0.629  # A note under this share of its track's usual size must matter as one of that size.
    unneeded_weight: float = 1.39
    missed: float = 0.118  # An added note counts once it gains this share of a usual note's magnitude.
    missed_weight: float = 3.8
    missed_limit: float = 0.497
    octave_gain: float = 0.0682  # Another octave must be better by this much.


TUNED = TrackingParameters()

# A choir's sections seldom rest alone, and any number of them may sing one line. Every note of a section
# is a unison of its singers, so only a logit's distance from the usual one counts.
# `python -m benchmarks choirs --steps 10` fits the numbers after the first three.
CHORAL = replace(
    TUNED,
    cut_unison=-99.0,
    usual_unison=-4.0,
    most_in_unison=4,
    faintest=-2.56,
    salience_bias=2.15,
    unison_bias=3.51,
    unison_weight=0.63,
    crowd_cost=0.296,
    entry_cost=3.01,
    crossing_cost=0.165,
    register_weight=0.101,
)
