"""An evaluation as tables of means and standard errors."""

from hybrid_umss.evaluation.measures import CONFIDENT
from hybrid_umss.evaluation.suite import Evaluation, Summary, summarise
from hybrid_umss.report.table import UNKNOWN, Table

MEASURES = {  # For each table, this has each measure's heading and its number of decimals.
    "Separation": {"sdr": ("SDR (dB)", 2), "si_sdr": ("SI-SDR (dB)", 2)},
    "Transcription": {
        "precision": ("Precision", 3),
        "frame_accuracy": ("Frame accuracy", 3),
        "note_f1": ("Note F1", 3),
    },
    "Errors of the controls": {
        "f0_error_cents": ("F0 (cents)", 1),
        "f0_median_cents": ("Median F0 (cents)", 1),
        "loudness_error_db": ("Loudness (dB)", 2),
    },
    "Errors of the synthesis": {"mfcc_error": ("MFCC", 2), "resynth_mfcc_error": ("MFCC with detail", 2)},
}


def figure(summary: Summary | None, decimals: int) -> str:
    if summary is None:
        return UNKNOWN
    error = "" if summary.standard_error is None else f" ± {summary.standard_error:.{decimals}f}"
    return f"{summary.mean:.{decimals}f}{error}"


def summary_tables(evaluation: Evaluation) -> list[Table]:
    """Return a table for each kind of measure, with a row for each method that has such a measure."""
    tables, crepe = [], evaluation.setup.crepe
    for title, columns in MEASURES.items():
        rows, caption = [], ""
        for trial in evaluation.trials:
            summaries = {name: stats for name, stats in summarise(trial.parts).items() if name in columns}
            if summaries:
                figures = [figure(summaries.get(name), decimals) for name, (_, decimals) in columns.items()]
                model = "" if trial.model is None else f", {trial.model.removesuffix('.safetensors')}"
                rows.append([trial.method + model, str(max(s.count for s in summaries.values())), *figures])
            if "f0_error_cents" in summaries:
                tracker = f"CREPE {crepe.capacity} every {crepe.hop_ms} ms"
                caption = f"F0 is against {tracker}, where its confidence is at least {CONFIDENT}."
        if rows:
            head = ["Method", "Parts", *(heading for heading, _ in columns.values())]
            tables.append(Table(f"{title}: mean ± standard error", head, rows, caption=caption))
    return tables
