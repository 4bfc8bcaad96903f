/* The compiled baseline for Heston puts: the COS method (Fang and Oosterlee 2008). Complex numbers
   are spelt out and the loop over terms has no branch, so the compiler vectorises it. */
#include <math.h>

enum { SPREADS = 9 };

static inline double sine(double angle) { return cos(angle - M_PI_2); } /* sincos stays scalar */

void cos_put(long rows, long terms, const double *spot, const double *strike,
             const double *maturity, const double *rate, const double *dividend, const double *v0,
             const double *kappa, const double *theta, const double *xi, const double *rho,
             double *price) {
  for (long row = 0; row < rows; row++) {
    const double tau = maturity[row], k = kappa[row], v = v0[row], xi2 = xi[row] * xi[row];
    const double cross = rho[row] * xi[row], inflow = k * theta[row] / xi2;
    const double memory = -expm1(-k * tau) / k;
    const double variance = theta[row] * (tau - memory) + v * memory;
    /* Each way, the interval covers the body and then that side's exponential tail. */
    const double tail = xi[row] * memory / 2, body = SPREADS * sqrt(variance) * 0.6;
    const double below = body + SPREADS * tail * (1 - rho[row]) * 0.6;
    const double length = below + body + SPREADS * tail * (1 + rho[row]) * 0.4;
    const double start = log(spot[row] / strike[row]) + (rate[row] - dividend[row]) * tau;
    const double low = start - variance / 2 - below;
    /* The put pays 1 - e^y over the first `paying` of the interval. */
    const double paying = fmin(fmax(-low, 0), length);
    const double at_low = exp(low), at_end = exp(low + paying);
    double series = (paying - (at_end - at_low)) / 2;
    for (int term = 1; term <= terms; term++) {
      const double u = term * (M_PI / length), beta_i = -cross * u;
      /* d = sqrt(beta^2 + xi^2 u (u + i)), whose square has a positive real part. */
      const double square_r = k * k + xi2 * u * u - beta_i * beta_i;
      const double square_i = 2 * k * beta_i + xi2 * u;
      const double size = sqrt(square_r * square_r + square_i * square_i);
      const double d_r = sqrt((size + square_r) / 2), d_i = square_i / (2 * d_r);
      /* e = (1 - exp(-d tau)) / (2 d), and y = 1 + (beta - d) e. */
      const double fade = exp(-d_r * tau), half = 0.5 / size;
      const double n_r = 1 - fade * cos(d_i * tau), n_i = fade * sine(d_i * tau);
      const double e_r = (n_r * d_r + n_i * d_i) * half, e_i = (n_i * d_r - n_r * d_i) * half;
      const double g_r = k - d_r, g_i = beta_i - d_i;
      const double y_r = 1 + g_r * e_r - g_i * e_i, y_i = g_r * e_i + g_i * e_r;
      const double norm = y_r * y_r + y_i * y_i, scale = -v * u / norm;
      const double f_r = e_r * y_r + e_i * y_i, f_i = e_i * y_r - e_r * y_i;
      const double modulus = exp(inflow * (g_r * tau - log(norm)) + scale * (u * f_r - f_i));
      const double phase = inflow * (g_i * tau - 2 * atan(y_i / y_r)) + scale * (u * f_i + f_r) +
                           u * (start - low);
      const double s = sine(u * paying), c = cos(u * paying);
      series += modulus * cos(phase) * (s / u - (at_end * (c + u * s) - at_low) / (1 + u * u));
    }
    price[row] = strike[row] * exp(-rate[row] * tau) * 2 / length * series;
  }
}
