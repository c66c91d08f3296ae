// Elementary functions on all lanes at once. The C library's vector versions are not portable.
#include <cmath>

#include "kernel.hpp"

namespace {

typedef unsigned long long Words __attribute__((vector_size(8 * LANES)));

constexpr double LN2_HIGH = 6.93147180369123816490e-01, LN2_LOW = 1.90821492927058770002e-10;
constexpr double ROUNDER = 6755399441055744.0;  // 1.5 * 2^52: adding it leaves an integer in the low bits

// exp(r) - 1 for |r| <= log(2) / 2, by Taylor's series in Estrin's order.
ALWAYS_INLINE V small_expm1(V r) {
  V r2 = r * r, r4 = r2 * r2;
  V low = (1.0 / 2 + r * (1.0 / 6)) + r2 * (1.0 / 24 + r * (1.0 / 120));
  V middle = (1.0 / 720 + r * (1.0 / 5040)) + r2 * (1.0 / 40320 + r * (1.0 / 362880));
  V high = (1.0 / 3628800 + r * (1.0 / 39916800)) + r2 * (1.0 / 479001600 + r * (1.0 / 6227020800));
  return r + r2 * (low + r4 * (middle + r4 * high));
}

// Splits exp(x) into scale * (1 + the result), where scale is a power of two.
ALWAYS_INLINE V reduced_expm1(V x, V& scale) {
  V bounded = x < -708.0 ? splat(-708.0) : x > 709.0 ? splat(709.0) : x;
  V shifted = bounded * 1.44269504088896340736 + ROUNDER, n = shifted - ROUNDER;
  scale = (V)(((Mask)shifted + 1023) << 52);
  scale = x < -708.0 ? V{} : x > 709.0 ? splat(INFINITY) : scale;
  V rest = small_expm1(bounded - n * LN2_HIGH - n * LN2_LOW);
  return x > 709.0 ? splat(1.0) : rest;
}

template <class Function>
V each_lane(V x, Function function) {
  for (int lane = 0; lane < LANES; lane++) x[lane] = function(x[lane]);
  return x;
}

// The gamma functions use Stirling's series at x + SHIFT, as does cpp_templates/tmb/model_support.hpp.
constexpr int SHIFT = 10;
constexpr double STIRLING[] = {1.0 / 12, -1.0 / 360, 1.0 / 1260, -1.0 / 1680, 1.0 / 1188, -691.0 / 360360};

// The derivative of the sum of STIRLING[k] / z^(2k + 1), where r = 1 / z.
template <int order>
V stirling_tail(V r) {
  V sum = {};
  for (int k = 5; k >= 0; k--) {
    double coefficient = STIRLING[k];
    for (int i = 0; i < order; i++) coefficient *= -(2 * k + 1 + i);
    sum = sum * r * r + coefficient;
  }
  for (int i = 0; i <= order; i++) sum *= r;
  return sum;
}

// The sum of 1 / (x + k)^power over the steps of the shift.
template <int power>
V shift_sum(V x) {
  V sum = {};
  for (int k = 0; k < SHIFT; k++) {
    V product = splat(1.0);
    for (int i = 0; i < power; i++) product *= x + (double)k;
    sum += 1.0 / product;
  }
  return sum;
}

}  // namespace

void multiply_add(V* kept, const char32_t* table, const char32_t* end) {
  for (; table < end; table += 4) kept[table[0]] = kept[table[1]] * kept[table[2]] + kept[table[3]];
}

V v_exp(V x) {
  V scale, rest = reduced_expm1(x, scale);
  return scale + scale * rest;
}

V v_expm1(V x) {
  V scale, rest = reduced_expm1(x, scale);
  return (scale - 1.0) + scale * rest;
}

V v_log(V x) {
  // x = 2^e * m with m in [sqrt(1/2), sqrt(2)), and log(m) = 2 atanh(s).
  // The exponent is kept positive by its bias, since AVX2 cannot shift signed words.
  Words biased = ((Words)x + (0x3ff0000000000000 - 0x3fe6a09e667f3bcd)) >> 52;
  V m = (V)((Words)x - ((biased - 1023) << 52));
  V e = (V)(biased + (Words)splat(ROUNDER)) - (ROUNDER + 1023);
  V s = (m - 1.0) / (m + 1.0), q = s * s, q2 = q * q, q4 = q2 * q2;
  V low = (1.0 / 3 + q * (1.0 / 5)) + q2 * (1.0 / 7 + q * (1.0 / 9));
  V middle = (1.0 / 11 + q * (1.0 / 13)) + q2 * (1.0 / 15 + q * (1.0 / 17));
  V series = q * (low + q4 * (middle + q4 * (1.0 / 19 + q * (1.0 / 21))));
  V result = e * LN2_HIGH + (2.0 * s + (2.0 * s * series + e * LN2_LOW));
  result = x < (double)INFINITY ? result : x;
  result = x < 2.3e-308 ? splat(-INFINITY) : result;
  return x < 0.0 ? splat(NAN) : result;
}

V v_log1p(V x) {
  V sum = 1.0 + x;
  return v_log(sum) + (x - (sum - 1.0)) / sum;
}

V v_sqrt(V x) {
  V root;
#pragma omp simd
  for (int lane = 0; lane < LANES; lane++) root[lane] = std::sqrt(x[lane]);
  return root;
}

V v_lgamma(V x) {
  V product = x, z = x + (double)SHIFT;
  for (int k = 1; k < SHIFT; k++) product *= x + (double)k;
  return (z - 0.5) * v_log(z) - z + 0.91893853320467274178 + stirling_tail<0>(1.0 / z) - v_log(product);
}

V v_digamma(V x) {
  const V z = x + (double)SHIFT, r = 1.0 / z;
  return v_log(z) - 0.5 * r + stirling_tail<1>(r) - shift_sum<1>(x);
}

V v_trigamma(V x) {
  const V r = 1.0 / (x + (double)SHIFT);
  return r + 0.5 * r * r + stirling_tail<2>(r) + shift_sum<2>(x);
}

V v_tetragamma(V x) {
  const V r = 1.0 / (x + (double)SHIFT);
  return -r * r * (1.0 + r) + stirling_tail<3>(r) - 2.0 * shift_sum<3>(x);
}

V v_sin(V x) { return each_lane(x, [](double value) { return std::sin(value); }); }
V v_cos(V x) { return each_lane(x, [](double value) { return std::cos(value); }); }
V v_tanh(V x) { return each_lane(x, [](double value) { return std::tanh(value); }); }

V v_pow(V x, V y) {
  for (int lane = 0; lane < LANES; lane++) x[lane] = std::pow(x[lane], y[lane]);
  return x;
}
