/* The compiled baseline for one chain: the puts of cos.c, for strikes that share everything else.
   The characteristic function is computed once. A strike then needs the sine and the cosine of each
   multiple of one angle, which come by rotation, with a strike in each vector lane. */
#include <math.h>

enum { TERMS = 256, SPREADS = 8, BLOCK = 32 };

static inline double sine(double angle) { return cos(angle - M_PI_2); } /* sincos stays scalar */

void cos_chain(long rows, const double *strike, double *price, double spot, double tau, double rate,
               double dividend, double sigma, double nu, double theta) {
  const double shape = tau / nu, linear = theta * nu, quadratic = sigma * sigma * nu / 2;
  const double skewed = linear * linear, second = shape * (2 * quadratic + skewed);
  const double fourth = 6 * shape * (2 * quadratic * quadratic + skewed * (skewed + 4 * quadratic));
  const double length = 2 * SPREADS * sqrt(second + sqrt(fourth));
  /* The interval's low end: of the VG variable, and of ln(S_T). */
  const double offset = shape * linear - length / 2;
  const double log_low =
      log(spot) + (rate - dividend) * tau + shape * log(1 - linear - quadratic) + offset;
  double by_sine[TERMS], by_cosine[TERMS], by_both[TERMS], constant = 0;
  for (int term = 0; term < TERMS; term++) {
    const double u = (term + 1) * (M_PI / length);
    const double real = 1 + quadratic * u * u, imaginary = linear * u;
    const double modulus = exp(-shape / 2 * log(real * real + imaginary * imaginary));
    const double weight = modulus * cos(shape * atan(imaginary / real) - u * offset);
    by_sine[term] = weight / u;
    by_cosine[term] = weight / (1 + u * u);
    by_both[term] = u * by_cosine[term];
    constant += by_cosine[term];
  }
  const double unit = exp(-rate * tau) * 2 / length, lowest = exp(log_low);
  for (long first = 0; first < rows; first += BLOCK) {
    const int count = rows - first < BLOCK ? rows - first : BLOCK;
    double paying[BLOCK] = {0}, turn_c[BLOCK], turn_s[BLOCK], c[BLOCK], s[BLOCK];
    double cash[BLOCK] = {0}, asset[BLOCK] = {0};
    for (int k = 0; k < count; k++)
      paying[k] = fmin(fmax(log(strike[first + k]) - log_low, 0), length);
    for (int k = 0; k < BLOCK; k++) {
      c[k] = turn_c[k] = cos(paying[k] * (M_PI / length));
      s[k] = turn_s[k] = sine(paying[k] * (M_PI / length));
    }
    for (int term = 0; term < TERMS; term++)
      for (int k = 0; k < BLOCK; k++) {
        cash[k] += by_sine[term] * s[k];
        asset[k] += by_cosine[term] * c[k] + by_both[term] * s[k];
        const double next = c[k] * turn_c[k] - s[k] * turn_s[k];
        s[k] = s[k] * turn_c[k] + c[k] * turn_s[k];
        c[k] = next;
      }
    for (int k = 0; k < count; k++)
      price[first + k] = unit * (strike[first + k] * (paying[k] / 2 + cash[k]) +
                                 lowest * (0.5 + constant - exp(paying[k]) * (0.5 + asset[k])));
  }
}
