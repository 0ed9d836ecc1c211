"""The papers' measures and baselines, on recordings whose true parts are known."""
