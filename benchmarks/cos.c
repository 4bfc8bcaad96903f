/* The compiled baseline: European puts under variance gamma by the COS method (Fang and Oosterlee
   2008), with 256 terms on an interval of 8 spreads each way. The loop over terms has no branch,
   so the compiler vectorises it with glibc's vector functions. */
#include <math.h>

enum { TERMS = 256, SPREADS = 8 };

static inline double sine(double angle) { return cos(angle - M_PI_2); } /* sincos stays scalar */

void cos_put(long rows, const double *spot, const double *strike, const double *maturity,
             const double *rate, const double *dividend, const double *sigma, const double *nu,
             const double *theta, double *price) {
  for (long row = 0; row < rows; row++) {
    const double tau = maturity[row], shape = tau / nu[row];
    const double linear = theta[row] * nu[row], quadratic = sigma[row] * sigma[row] * nu[row] / 2;
    /* y = ln(S_T / K) is `start` plus the VG variable, whose cumulants fix the interval. */
    const double start = log(spot[row] / strike[row]) + (rate[row] - dividend[row]) * tau +
                         shape * log(1 - linear - quadratic);
    const double skewed = linear * linear;
    const double second = shape * (2 * quadratic + skewed);
    const double fourth = 6 * shape * (2 * quadratic * quadratic + skewed * (skewed + 4 * quadratic));
    const double length = 2 * SPREADS * sqrt(second + sqrt(fourth));
    const double low = start + shape * linear - length / 2;
    /* The put pays 1 - e^y over the first `paying` of the interval. */
    const double paying = fmin(fmax(-low, 0), length);
    const double at_low = exp(low), at_end = exp(low + paying);
    double series = (paying - (at_end - at_low)) / 2;
    for (int term = 1; term <= TERMS; term++) {
      const double u = term * (M_PI / length);
      const double real = 1 + quadratic * u * u, imaginary = linear * u;
      const double modulus = exp(-shape / 2 * log(real * real + imaginary * imaginary));
      const double phase = u * (start - low) + shape * atan(imaginary / real);
      const double s = sine(u * paying), c = cos(u * paying);
      series += modulus * cos(phase) * (s / u - (at_end * (c + u * s) - at_low) / (1 + u * u));
    }
    price[row] = strike[row] * exp(-rate[row] * tau) * 2 / length * series;
  }
}
