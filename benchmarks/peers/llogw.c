/* The machine's limit: damped Newton fits of LLoGW with derivatives worked out by hand, and eight
 * samples to a vector. Coordinates are the logs of s, c, alpha and beta.
 *
 * With t = log x, z = c (t - log s), p = sigmoid(z) and w = alpha exp(beta t), one observation adds
 * log(c p + beta w) - w - log(1 + exp(z)) - t. */
#include <math.h>
#include <string.h>

#define W 8
#define LANES for (int l = 0; l < W; l++)
#define AT(i, j) (5 + (i) * ((i) + 1) / 2 + (j))

static void evaluate(int n, const double (*times)[W], double theta[4][W], double sums[15][W]) {
    double c[W], beta[W], product[W], sum[15][W] = {{0}};
    LANES c[l] = exp(theta[1][l]), beta[l] = exp(theta[3][l]), product[l] = 1;
    for (int i = 0; i < n; i++) {
#pragma omp simd
        LANES {
            double t = times[i][l], z = c[l] * (t - theta[0][l]), u = beta[l] * t;
            double e = exp(-fabs(z)), r = 1 / (1 + e), p = z > 0 ? r : e * r, v = e * r * r;
            double w = exp(theta[2][l] + u), a = c[l] * p, b = beta[l] * w, inverse = 1 / (a + b);
            double ca = c[l] * c[l], bend = v * (1 - 2 * p);
            /* The first derivatives of the hazard, over the hazard. */
            double h0 = -ca * v * inverse, h1 = (a + c[l] * v * z) * inverse;
            double h2 = b * inverse, h3 = h2 * (1 + u);
            product[l] *= (a + b) * r;
            sum[0][l] -= w + fmax(z, 0) + t;
            sum[1][l] += h0 + a;
            sum[2][l] += h1 - p * z;
            sum[3][l] += h2 - w;
            sum[4][l] += h3 - w * u;
            sum[5][l] += ca * (c[l] * bend * inverse - v) - h0 * h0;
            sum[6][l] += a + c[l] * v * z - ca * (2 * v + bend * z) * inverse - h1 * h0;
            sum[7][l] += (a + c[l] * z * (3 * v + bend * z)) * inverse - z * (p + v * z) - h1 * h1;
            sum[8][l] -= h2 * h0;
            sum[9][l] -= h2 * h1;
            sum[10][l] += h2 - w - h2 * h2;
            sum[11][l] -= h3 * h0;
            sum[12][l] -= h3 * h1;
            sum[13][l] += h3 - w * u - h3 * h2;
            sum[14][l] += h3 * (1 + u) + h2 * u - w * u * (1 + u) - h3 * h3;
        }
        /* One logarithm serves four observations. */
        if (i % 4 == 3 || i == n - 1) {
#pragma omp simd
            LANES sum[0][l] += log(product[l]), product[l] = 1;
        }
    }
    memcpy(sums, sum, sizeof sum);
}

/* Solves (information + damping) step = right by Cholesky's method, in each lane. */
static void solve(double sums[15][W], const double damping[W], double right[4][W],
                  double step[4][W], double pivots[W]) {
    double root[4][4][W];
    LANES pivots[l] = 1;
    for (int i = 0; i < 4; i++) {
        for (int j = 0; j <= i; j++) LANES {
            double x = -sums[AT(i, j)][l] + (i == j ? damping[l] : 0);
            for (int k = 0; k < j; k++) x -= root[i][k][l] * root[j][k][l];
            if (i == j) pivots[l] = fmin(pivots[l], x);
            root[i][j][l] = i == j ? 1 / sqrt(fmax(x, 1e-12)) : x * root[j][j][l];
        }
        LANES {
            double x = right[i][l];
            for (int k = 0; k < i; k++) x -= root[i][k][l] * step[k][l];
            step[i][l] = x * root[i][i][l];
        }
    }
    for (int i = 3; i >= 0; i--) LANES {
        double x = step[i][l];
        for (int k = i + 1; k < 4; k++) x -= root[k][i][l] * step[k][l];
        step[i][l] = x * root[i][i][l];
    }
}

/* A lane that finishes takes the next sample at once. */
void fit_all(int count, int n, const double *x, const double *start, double *loglik, double *se) {
    double times[n][W], theta[4][W], trial[4][W], step[4][W], kept[15][W], sums[15][W];
    double damping[W], pivots[W], none[W] = {0};
    int sample[W], steps[W], next = 0, busy = 0;
    memset(times, 0, sizeof times), memset(trial, 0, sizeof trial), memset(kept, 0, sizeof kept);
    LANES sample[l] = -1, damping[l] = 0;
    do {
        LANES if (sample[l] < 0 && next < count) {
            double logs[n];
#pragma omp simd
            for (int i = 0; i < n; i++) logs[i] = log(x[(long)next * n + i]);
            for (int i = 0; i < n; i++) times[i][l] = logs[i];
            for (int i = 0; i < 4; i++) trial[i][l] = log(start[i]);
            sample[l] = next++, busy++, steps[l] = 0, damping[l] = 0, kept[0][l] = -1e300;
        }
        evaluate(n, times, trial, sums);
        LANES if (sums[0][l] >= kept[0][l] - 1e-10) {
            for (int i = 0; i < 15; i++) kept[i][l] = sums[i][l];
            for (int i = 0; i < 4; i++) theta[i][l] = trial[i][l];
            damping[l] = damping[l] > 0.1 ? damping[l] / 8 : 0;
        } else damping[l] = 1 + 4 * damping[l];
        for (int again = 1, tries = 0; again && tries < 30; tries++) {
            solve(kept, damping, kept + 1, step, pivots);
            again = 0;
            LANES if (sample[l] >= 0 && pivots[l] <= 0) damping[l] = 1 + 4 * damping[l], again = 1;
        }
        double gain[W] = {0}, longest[W] = {0};
        int finishing = 0;
        for (int i = 0; i < 4; i++) LANES {
            gain[l] += step[i][l] * kept[1 + i][l] / 2;
            longest[l] = fmax(longest[l], fabs(step[i][l]));
        }
        for (int i = 0; i < 4; i++) LANES trial[i][l] = theta[i][l] + step[i][l] / fmax(longest[l], 1);
        LANES finishing |= (sample[l] >= 0 && (gain[l] < 5e-9 || ++steps[l] > 100)) << l;
        if (!finishing) continue;
        for (int i = 0; i < 4; i++) {
            double unit[4][W] = {{0}};
            LANES unit[i][l] = 1;
            solve(kept, none, unit, step, pivots);
            LANES if (finishing >> l & 1) se[4 * sample[l] + i] = exp(theta[i][l]) * sqrt(step[i][l]);
        }
        LANES if (finishing >> l & 1) loglik[sample[l]] = kept[0][l], sample[l] = -1, busy--;
    } while (busy || next < count);
}
