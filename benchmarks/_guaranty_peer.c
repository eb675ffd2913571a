// The guaranty premium as a C programmer would write it for speed: one loop over insurers, which the compiler
// vectorises with the C library's vector maths. Twelve nodes give 2e-11 of the liabilities for correlations up to 0.95.
// Like eq. 13 of Hwang, Chang and Wu (2015), it holds only where the cover is at least the forbearance ratio.
#include <math.h>

enum { NODES = 12 };

static inline double cdf(double x) { return erfc(-x * M_SQRT1_2) / 2; }

// `in` holds 15 columns of `n` numbers. `node` and `weight` are Gauss-Legendre on [0, 1].
void premium(long n, const double *restrict in, const double *restrict node, const double *restrict weight,
             double *restrict out) {
#pragma omp parallel for simd
    for (long i = 0; i < n; i++) {
        double A = in[i], L = in[n + i], w1 = in[2 * n + i], w2 = in[3 * n + i], R = in[4 * n + i];
        double s1 = in[5 * n + i], s2 = in[6 * n + i], kappa = in[7 * n + i], sr = in[8 * n + i];
        double T = in[9 * n + i], eps = in[10 * n + i], eta = in[11 * n + i], beta = in[12 * n + i];
        double alpha = in[13 * n + i], gamma = in[14 * n + i];

        double with_rates = w1 * s1 - w2 * sr * expm1(-kappa * R) / kappa;
        double s = sqrt(with_rates * with_rates + w1 * s2 * w1 * s2), leverage = L / A, K = gamma * L;
        double B = log(eta * leverage), B1 = log(alpha * leverage), B2 = log(beta * leverage);
        double B3 = log(gamma * leverage), v = s * sqrt(T), w = s * sqrt(T + eps), eB = eta * leverage;
        double angle = asin(v / w), total = (K - eta * L) * (cdf(B / v + v / 2) + cdf(B / v - v / 2) / eB);

#pragma GCC unroll 4
        for (int term = 0; term < 4; term++) {
            double m = term < 2 ? 0.5 : -0.5, shift = term % 2 ? 2 * B : 0;
            double c = term == 0 ? K : term == 1 ? -K / eB : term == 2 ? -A : A * eB;
            double z0 = (B - shift) / v + m * v, z1 = (B1 - shift) / v + m * v, z2 = (B2 - shift) / v + m * v;
            double e = (B3 - shift) / w + m * w, sum = 0;
#pragma GCC unroll 12
            for (int j = 0; j < NODES; j++) {
                double sine = sin(angle * node[j]), d = 1 / (1 - sine * sine);
                // Exponents are floored, since the vector exponential leaves its fast path on underflow.
                sum += weight[j] * (exp(fmax((sine * z1 * e - (z1 * z1 + e * e) / 2) * d, -700))
                                    - exp(fmax((sine * z2 * e - (z2 * z2 + e * e) / 2) * d, -700)));
            }
            double p2 = cdf(z2);
            total += c * (p2 - cdf(z0) + (cdf(z1) - p2) * cdf(e) + sum * angle / (2 * M_PI));
        }
        out[i] = total;
    }
}
