// Elementary functions on all lanes at once. The C library's vector versions are not portable.
#include <cmath>

#include "kernel.hpp"

namespace {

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

}  // namespace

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
  Mask exponent = ((Mask)x - 0x3fe6a09e667f3bcd) >> 52;
  V m = (V)((Mask)x - (exponent << 52));
  V e = (V)(exponent + (Mask)splat(ROUNDER)) - ROUNDER;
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

V v_sin(V x) { return each_lane(x, [](double value) { return std::sin(value); }); }
V v_cos(V x) { return each_lane(x, [](double value) { return std::cos(value); }); }
V v_tanh(V x) { return each_lane(x, [](double value) { return std::tanh(value); }); }

V v_pow(V x, V y) {
  for (int lane = 0; lane < LANES; lane++) x[lane] = std::pow(x[lane], y[lane]);
  return x;
}
