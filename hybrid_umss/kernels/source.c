/* The part of `SourceModel.analysed` (ddsp/mixture.py) after the decoder's layers, and `with_transients`.
 *
 * Each has a second kernel for its gradient. The caller zeroes all outputs and gradients.
 */
#include "common.h"

enum { BANDS = 40, LOW = 16, RAW = 2 * BANDS + LOW, MOST = 160, TRANSIENT = 16 };
#define FLOOR -13.81551056f /* the logarithm of a millionth */
#define CEILING 5.f

typedef struct {
    float nyquist_hz, band_mel, roll_off, noise_corner, noise_cut, centres_hz[BANDS], shares[BANDS];
} Constants;

/* The decoder's log amplitudes for one frame, relative to its strongest harmonic, before they are clamped. */
typedef struct {
    int harmonics;
    float position[MOST], amplitude[MOST], noise[BANDS];
} Shape;

INLINE float tilt(int band) { return band * (-4.f / BANDS); }

INLINE float between(const float *curve, float position) {
    int below = position;
    return curve[below] + (position - below) * (curve[below + 1] - curve[below]);
}

INLINE void spread(float *curve, float position, float value) {
    int below = position;
    curve[below] += value * (1 - (position - below));
    curve[below + 1] += value * (position - below);
}

/* Decode one frame, as `Decoder.read` does, but without the harmonics above the band that the loss uses. */
static void decode(const Constants *c, const float *raw, float f0, count harmonics, Shape *s) {
    int n = s->harmonics = least(most(c->nyquist_hz / f0 + 1, LOW), fewer(harmonics, MOST));
    float band_mel = c->band_mel, roll_off = c->roll_off, peak = -INFINITY;
    EACH (int h = 0; h < n; h++) s->position[h] = most(band_position(f0 * (h + 1), band_mel), 0);
    for (int h = 0; h < n; h++) s->amplitude[h] = between(raw, least(s->position[h], BANDS - 2));
    EACH (int h = 0; h < n; h++) {
        float inside = least(s->position[h], BANDS - 2);
        s->amplitude[h] = 2 * s->amplitude[h] + inside * tilt(1) - roll_off * (s->position[h] - inside);
    }
    for (int h = 0; h < n && h < LOW; h++) s->amplitude[h] += 2 * raw[2 * BANDS + h];
    for (int h = 0; h < n; h++) peak = most(peak, s->amplitude[h]);
    EACH (int h = 0; h < n; h++) s->amplitude[h] -= peak;
    EACH (int b = 0; b < BANDS; b++) s->noise[b] = 2 * raw[BANDS + b] + tilt(b) - 2 - peak;
    s->noise[BANDS - 1] = s->noise[BANDS - 2] - roll_off;
}

/* Return the unweighted mean square of one frame. */
INLINE float mean_square(const Constants *c, float f0, int n, const float *amplitudes, const float *noise) {
    float sum = 1e-30f, nyquist_hz = c->nyquist_hz;
#pragma omp simd reduction(+ : sum)
    for (int h = 0; h < n; h++) sum += square(amplitudes[h]) * (f0 * (h + 1) < nyquist_hz ? 0.5f : 0);
#pragma omp simd reduction(+ : sum)
    for (int b = 0; b < BANDS; b++) sum += square(noise[b]) * c->shares[b];
    return sum;
}

/* Decode the frames in `sounding`. `raws` has a row for each group, and `note_db` is (note, harmonic). */
int source(const Constants *c, count rows, count harmonics, const count *sounding, const count *group,
           const count *note, const float *f0_hz, const float *raws, const float *level_db,
           const float *formants_db, const float *note_db, const float *noise_db, float *all_amplitudes,
           float *all_noise) {
    for (count r = 0; r < rows; r++) {
        count t = sounding[r];
        float *amplitudes = all_amplitudes + t * harmonics, *noise = all_noise + t * BANDS, f0 = f0_hz[t];
        const float *this_note_db = note_db + note[t] * harmonics;
        Shape s;
        decode(c, raws + group[t] * RAW, f0, harmonics, &s);
        for (int h = 0; h < s.harmonics; h++)
            amplitudes[h] = between(formants_db, least(s.position[h], BANDS - 1.001f));
        EACH (int h = 0; h < s.harmonics; h++) {
            float gain_db = amplitudes[h] + this_note_db[h];
            amplitudes[h] = exponential(most(s.amplitude[h], FLOOR) + gain_db * (1 / NEPER_DB));
        }
        EACH (int b = 0; b < BANDS; b++) {
            float under = least(c->noise_corner * f0 / (c->centres_hz[b] + 1), 100);
            float cut = least(1 + square(square(square(under))), c->noise_cut);
            float plain = least(most(s.noise[b], FLOOR), CEILING);
            noise[b] = exponential(plain + noise_db[b] * (1 / NEPER_DB)) / sqrtf(cut);
        }
        float gain = exponential(level_db[t] / NEPER_DB);
        gain /= sqrtf(mean_square(c, f0, s.harmonics, amplitudes, noise));
        EACH (int h = 0; h < s.harmonics; h++) amplitudes[h] *= gain;
        EACH (int b = 0; b < BANDS; b++) noise[b] *= gain;
    }
    return 0;
}

int source_gradient(const Constants *c, count rows, count harmonics, const count *sounding, const count *group,
                    const count *note, const float *f0_hz, const float *raws, const float *all_amplitudes,
                    const float *all_noise, const float *d_all_amplitudes, const float *d_all_noise,
                    float *d_raws, float *d_level, float *d_formants, float *d_note, float *d_noise_db) {
    for (count r = 0; r < rows; r++) {
        count t = sounding[r];
        float *d_raw = d_raws + group[t] * RAW;
        const float *amplitudes = all_amplitudes + t * harmonics, *noise = all_noise + t * BANDS;
        const float *d_amplitudes = d_all_amplitudes + t * harmonics, *d_noise = d_all_noise + t * BANDS;
        float f0 = f0_hz[t], louder = 0, d_log[MOST], *d_this_note = d_note + note[t] * harmonics;
        Shape s;
        decode(c, raws + group[t] * RAW, f0, harmonics, &s);
#pragma omp simd reduction(+ : louder)
        for (int h = 0; h < s.harmonics; h++) louder += d_amplitudes[h] * amplitudes[h];
#pragma omp simd reduction(+ : louder)
        for (int b = 0; b < BANDS; b++) louder += d_noise[b] * noise[b];
        d_level[t] = louder / NEPER_DB;

        /* The level is normalised, so raising one partial lowers all, in proportion to its share of power. */
        float held = louder / mean_square(c, f0, s.harmonics, amplitudes, noise), nyquist_hz = c->nyquist_hz;
        EACH (int h = 0; h < s.harmonics; h++) {
            float share = f0 * (h + 1) < nyquist_hz ? 0.5f : 0;
            d_log[h] = amplitudes[h] * (d_amplitudes[h] - held * share * amplitudes[h]);
            d_this_note[h] += d_log[h] * (1 / NEPER_DB);
        }
        for (int h = 0; h < s.harmonics; h++) {
            spread(d_formants, least(s.position[h], BANDS - 1.001f), d_log[h] * (1 / NEPER_DB));
            if (s.amplitude[h] < FLOOR) continue;
            spread(d_raw, least(s.position[h], BANDS - 2), 2 * d_log[h]);
            if (h < LOW) d_raw[2 * BANDS + h] += 2 * d_log[h];
        }
        EACH (int b = 0; b < BANDS; b++) {
            float d_log_noise = noise[b] * (d_noise[b] - held * c->shares[b] * noise[b]);
            d_noise_db[b] += d_log_noise * (1 / NEPER_DB);
            d_raw[BANDS + b] += ((s.noise[b] >= FLOOR) & (s.noise[b] <= CEILING)) ? 2 * d_log_noise : 0;
        }
        d_raw[2 * BANDS - 2] += d_raw[2 * BANDS - 1];
        d_raw[2 * BANDS - 1] = 0;
    }
    return 0;
}

typedef struct {
    float nyquist_hz, band_mel, steady, change, band_hz, corner_hz;
} Spreading;

/* For one frame's low harmonics: their transients' bands, and their amplitudes in the adjacent frames. */
typedef struct {
    float position[TRANSIENT], density[TRANSIENT], before[TRANSIENT], after[TRANSIENT];
    int from_before, to_after;
} Around;

static void look_around(const Spreading *c, count frames, count harmonics, count bands, const count *note,
                        const float *now, float f0, count t, Around *a) {
    EACH (int h = 0; h < TRANSIENT; h++) {
        float hz = f0 * (h + 1), density = c->nyquist_hz / 2 / (c->band_hz * (1 + hz / c->corner_hz));
        a->position[h] = most(least(band_position(hz, c->band_mel), (int)bands - 1.001f), 0);
        a->density[h] = hz < c->nyquist_hz ? density : 0;
        a->before[h] = a->after[h] = 0;
    }
    a->from_before = t && note[t - 1] == note[t];
    a->to_after = t + 1 < frames && note[t + 1] == note[t];
    if (a->from_before) memcpy(a->before, now - harmonics, fewer(harmonics, TRANSIENT) * 4);
    if (a->to_after) memcpy(a->after, now + harmonics, fewer(harmonics, TRANSIENT) * 4);
}

int transients(const Spreading *c, count frames, count harmonics, count bands, const count *note,
               const float *f0_hz, const float *now, const float *noise, float *out) {
    for (count t = 0; t < frames; t++, now += harmonics, noise += bands, out += bands) {
        Around a;
        if (note[t] <= 0) continue;
        look_around(c, frames, harmonics, bands, note, now, f0_hz[t], t, &a);
        for (int h = 0; h < fewer(harmonics, TRANSIENT); h++) {
            float change = square(now[h] - a.before[h]) + square(now[h] - a.after[h]);
            spread(out, a.position[h], a.density[h] * (c->steady * square(now[h]) + c->change * change));
        }
        EACH (count b = 0; b < bands; b++) out[b] = sqrtf(out[b] + square(noise[b]) + 1e-20f);
    }
    return 0;
}

int transients_gradient(const Spreading *c, count frames, count harmonics, count bands, const count *note,
                        const float *f0_hz, const float *amplitudes, const float *noise, const float *out,
                        const float *d_out, float *d_amplitudes, float *d_noise) {
    for (count t = 0; t < frames; t++, noise += bands, out += bands, d_out += bands, d_noise += bands) {
        const float *now = amplitudes + t * harmonics;
        float *d_now = d_amplitudes + t * harmonics;
        Around a;
        if (note[t] <= 0) continue;
        look_around(c, frames, harmonics, bands, note, now, f0_hz[t], t, &a);
        EACH (count b = 0; b < bands; b++) d_noise[b] = d_out[b] / out[b]; /* 2 d(loss)/d(power) */
        for (int h = 0; h < fewer(harmonics, TRANSIENT); h++) {
            float weight = a.density[h] * between(d_noise, a.position[h]);
            float rise = c->change * (now[h] - a.before[h]), fall = c->change * (now[h] - a.after[h]);
            d_now[h] += weight * (c->steady * now[h] + rise + fall);
            if (a.from_before) d_now[h - harmonics] -= weight * rise;
            if (a.to_after) d_now[h + harmonics] -= weight * fall;
        }
        EACH (count b = 0; b < bands; b++) d_noise[b] *= noise[b];
    }
    return 0;
}
