"""The methods that `evaluate` knows. Nothing heavy is imported here, because `--help` lists them."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Method:
    """`needs` is "queries", the name of a score file, or None. `network` is whether `--model` applies."""

    about: str
    needs: str | None = None
    network: bool = True


METHODS = {
    "mix": Method("The mix itself as every stem", network=False),
    "fit": Method("`fit` with a query for each part", "queries"),
    "fit-one-query": Method("`fit` once for each part, with its query alone", "queries"),
    "fit-blind": Method("`fit --sources N`"),
    "fit-score": Method("`fit --score --aligned`", "score.mid"),
    "fit-loose-score": Method("`fit --score`", "loose-score.mid"),
    "transcribe": Method("`transcribe` with a query for each part", "queries"),
    "separate": Method("`separate` with a query for each part", "queries"),
    "separate-raw": Method("`separate --raw`: as Lin et al. test", "queries"),
    "nmf-ddsp": Method("Score-informed NMF, then the DDSP autoencoder", "score.mid", network=False),
    "nmf-start": Method("The fit, started from nmf-ddsp", "score.mid", network=False),
    "score-start": Method("The fit, started from the score alone", "score.mid", network=False),
}
