/* The steps of fitting/spatial.py for two channels, where a covariance is inverted in closed form.
 *
 * A Hermitian matrix for each bin is four rows: its diagonal, then the real and imaginary parts of its upper
 * corner. Spectra are complex (channel, frame, bin), and masks (source, frame, bin).
 */
#include "common.h"

/* For one frame, `inverse` is each bin's inverse covariance, and `whitened` is that times the spectrum. */
typedef struct {
    count sources, frames, bins;
    const float *masks, *covariances, *spectrum;
    float *inverse, *whitened, *spare;
} Work;

static int prepare(Work *w) {
    w->inverse = malloc(10 * w->bins * 4);
    if (!w->inverse) return 1;
    w->whitened = w->inverse + 4 * w->bins;
    w->spare = w->whitened + 4 * w->bins;
    return 0;
}

static void whiten(const Work *w, count t) {
    count n = w->bins;
    float *m = w->inverse, *out = w->whitened, *taken = w->spare;
    memset(m, 0, 4 * n * 4);
    memset(taken, 0, n * 4);
    for (count s = 0; s < w->sources; s++) {
        const float *mask = w->masks + (s * w->frames + t) * n, *cov = w->covariances + 4 * s * n;
        EACH (count k = 0; k < n; k++) {
            m[k] += mask[k] * cov[k];
            m[n + k] += mask[k] * cov[n + k];
            m[2 * n + k] += mask[k] * cov[2 * n + k];
            m[3 * n + k] += mask[k] * cov[3 * n + k];
            taken[k] += mask[k];
        }
    }
    const float *x = w->spectrum + 2 * t * n, *y = x + 2 * w->frames * n;
    EACH (count k = 0; k < n; k++) {
        float noise = most(1 - taken[k], 1e-6f), left = m[k] + noise, right = m[n + k] + noise;
        float scale = 1 / (left * right - square(m[2 * n + k]) - square(m[3 * n + k]));
        float a = right * scale, b = left * scale, re = -m[2 * n + k] * scale, im = -m[3 * n + k] * scale;
        float x_re = x[2 * k], x_im = x[2 * k + 1], y_re = y[2 * k], y_im = y[2 * k + 1];
        m[k] = a, m[n + k] = b, m[2 * n + k] = re, m[3 * n + k] = im;
        out[k] = a * x_re + re * y_re - im * y_im;
        out[n + k] = a * x_im + re * y_im + im * y_re;
        out[2 * n + k] = b * y_re + re * x_re + im * x_im;
        out[3 * n + k] = b * y_im + re * x_im - im * x_re;
    }
}

/* Replace the whitened spectrum by its outer product with itself. */
static void outer(const Work *w) {
    count n = w->bins;
    float *v = w->whitened;
    EACH (count k = 0; k < n; k++) {
        float x_re = v[k], x_im = v[n + k], y_re = v[2 * n + k], y_im = v[3 * n + k];
        v[k] = square(x_re) + square(x_im);
        v[n + k] = square(y_re) + square(y_im);
        v[2 * n + k] = x_re * y_re + x_im * y_im;
        v[3 * n + k] = x_im * y_re - x_re * y_im;
    }
}

INLINE float trace(const float *a, const float *b, count n, count k) {
    return a[k] * b[k] + a[n + k] * b[n + k] + 2 * (a[2 * n + k] * b[2 * n + k] + a[3 * n + k] * b[3 * n + k]);
}

/* Compute `updated_masks`. */
int stereo_masks(count sources, count frames, count n, const float *masks, const float *covariances,
                 const float *spectrum, const float *fitted, float evidence, float *out) {
    Work w = {sources, frames, n, masks, covariances, spectrum};
    if (prepare(&w)) return 1;
    float *total = w.spare, *inverse = w.inverse, *observed = w.whitened;
    for (count t = 0; t < frames; t++) {
        whiten(&w, t);
        outer(&w);
        memset(total, 0, n * 4);
        for (count s = 0, at = t * n; s < sources; s++, at += frames * n) {
            const float *cov = covariances + 4 * s * n;
            EACH (count k = 0; k < n; k++) {
                out[at + k] = masks[at + k] * most(trace(cov, observed, n, k) / trace(cov, inverse, n, k), 0);
                total[k] += out[at + k];
            }
        }
        float *wanted = inverse, *found = inverse + n;
        memset(inverse, 0, 2 * n * 4);
        for (count s = 0, at = t * n; s < sources; s++, at += frames * n)
            EACH (count k = 0; k < n; k++) {
                float seen = logarithm(out[at + k] / most(total[k], 1e-30f) + 1e-6f);
                out[at + k] = exponential((1 - evidence) * logarithm(fitted[at + k]) + evidence * seen);
                wanted[k] += fitted[at + k];
                found[k] += out[at + k];
            }
        for (count s = 0, at = t * n; s < sources; s++, at += frames * n)
            EACH (count k = 0; k < n; k++) out[at + k] *= wanted[k] / most(found[k], 1e-30f);
    }
    free(w.inverse);
    return 0;
}

/* Add `_moments` to `out`, which is (2, source, 4, bin). */
int stereo_moments(count sources, count frames, count n, const float *masks, const float *covariances,
                   const float *spectrum, const float *weights, float floor, float *out) {
    Work w = {sources, frames, n, masks, covariances, spectrum};
    if (prepare(&w)) return 1;
    float *scale = w.spare, *v = w.whitened;
    for (count t = 0; t < frames; t++, weights += n) {
        const float *x = spectrum + 2 * t * n, *y = x + 2 * frames * n;
        whiten(&w, t);
        EACH (count k = 0; k < n; k++) {
            float left = x[2 * k] * v[k] + x[2 * k + 1] * v[n + k];
            scale[k] = 1 / ((left + y[2 * k] * v[2 * n + k] + y[2 * k + 1] * v[3 * n + k]) / 2 + floor);
        }
        outer(&w);
        for (count s = 0; s < sources; s++)
            for (count row = 0; row < 4 * n; row += n) {
                const float *mask = masks + (s * frames + t) * n, *inverse = w.inverse + row;
                float *observed = out + 4 * s * n + row, *modelled = observed + 4 * sources * n;
                EACH (count k = 0; k < n; k++) {
                    observed[k] += mask[k] * weights[k] * scale[k] * v[row + k];
                    modelled[k] += mask[k] * weights[k] * inverse[k];
                }
            }
    }
    free(w.inverse);
    return 0;
}

/* Compute `Images`, as complex (source, channel, frame, bin). */
int stereo_images(count sources, count frames, count n, const float *masks, const float *covariances,
                  const float *spectrum, float *out) {
    Work w = {sources, frames, n, masks, covariances, spectrum};
    if (prepare(&w)) return 1;
    const float *v = w.whitened;
    for (count t = 0; t < frames; t++) {
        whiten(&w, t);
        for (count s = 0; s < sources; s++) {
            const float *mask = masks + (s * frames + t) * n, *cov = covariances + 4 * s * n;
            float *x = out + 2 * (2 * s * frames + t) * n, *y = x + 2 * frames * n;
            EACH (count k = 0; k < n; k++) {
                float a = cov[k], b = cov[n + k], re = cov[2 * n + k], im = cov[3 * n + k], share = mask[k];
                float x_re = v[k], x_im = v[n + k], y_re = v[2 * n + k], y_im = v[3 * n + k];
                x[2 * k] = share * (a * x_re + re * y_re - im * y_im);
                x[2 * k + 1] = share * (a * x_im + re * y_im + im * y_re);
                y[2 * k] = share * (b * y_re + re * x_re + im * x_im);
                y[2 * k + 1] = share * (b * y_im + re * x_im - im * x_re);
            }
        }
    }
    free(w.inverse);
    return 0;
}
