// exp, log, sine, cosine and arctangent on lanes, and sums and products with their rounding errors.
//
// Each function reduces its argument and sums a Taylor series, whose coefficients the compiler
// computes. The series are cut where the next term is below 2^-53 of the result.
#pragma once

#include <array>
#include <numbers>

#include "simd/lanes.hpp"

namespace ellipsa {

inline constexpr double kPi = std::numbers::pi;
inline constexpr double kLn2 = std::numbers::ln2;

namespace detail {

/// Adding this rounds to an integer, which is then left in the low bits.
inline constexpr double kRounder = 0x1.8p52;
// Constants split so that the head times a small integer is exact.
inline constexpr double kLn2Head = 0x1.62e42fee00000p-1, kLn2Tail = 0x1.a39ef35793c76p-33;
inline constexpr double kPiHead = 0x1.921fb54400000p1, kPiTail = 0x1.0b4611a626331p-33;

/// 1/first!, 1/(first + step)!, ...
template <std::size_t N>
constexpr std::array<double, N> inverse_factorials(int first, int step) {
  std::array<double, N> c{};
  for (std::size_t i = 0; i < N; ++i) {
    double factorial = 1;
    for (int k = 2; k <= first + static_cast<int>(i) * step; ++k) factorial *= k;
    c[i] = 1 / factorial;
  }
  return c;
}

/// 1/3, 1/5, 1/7, ...: atanh(s) = s + s^3 (1/3 + s^2/5 + ...).
template <std::size_t N>
inline constexpr auto kInverseOdds = [] {
  std::array<double, N> c{};
  for (std::size_t i = 0; i < N; ++i) c[i] = 1 / (2 * static_cast<double>(i) + 3);
  return c;
}();

/// c[0] + c[1] x + ..., as two Horner chains in x^2, which halves the latency.
template <std::size_t N>
ELLIPSA_INLINE Lanes polynomial(Lanes x, const std::array<double, N>& c) {
  const Lanes x2 = x * x;
  std::array<Lanes, 2> chain;
  chain[(N - 1) % 2] = c[N - 1];
  chain[N % 2] = c[N - 2];
#pragma GCC unroll 16
  for (int i = static_cast<int>(N) - 3; i >= 0; --i) chain[i % 2] = mul_add(chain[i % 2], x2, c[i]);
  return mul_add(chain[1], x, chain[0]);
}

/// 2^k, given k + kRounder, for -1022 <= k <= 1023.
ELLIPSA_INLINE Lanes two_to(Lanes rounded) {
  return Lanes::from_bits((rounded.bits() + 1023) << 52);
}

/// exp(x - k log 2), where that argument is at most log(2)/2 in size.
ELLIPSA_INLINE Lanes exp_reduced(Lanes x, Lanes k) {
  static constexpr auto kSeries = inverse_factorials<13>(1, 1);
  const Lanes r = mul_add(k, -kLn2Tail, mul_add(k, -kLn2Head, x));
  return mul_add(polynomial(r, kSeries), r, 1.0);
}

}  // namespace detail

/// floor(log2 |x|) of a normal number.
ELLIPSA_INLINE Lanes exponent_of(Lanes x) {
  return Lanes::from_bits((abs(x).bits() >> 52) | Lanes(0x1p52).bits()) - (0x1p52 + 1023);
}
ELLIPSA_INLINE double exponent_of(double x) { return exponent_of(Lanes(x))[0]; }

/// x 2^k for an integer k of any size, with overflow and gradual underflow if x is near one.
ELLIPSA_INLINE Lanes times_two_to(Lanes x, Lanes k) {
  k = clamp(k, -2040.0, 2040.0);
  const Lanes half = mul_add(k, 0.5, detail::kRounder);
  const Lanes rest = k - (half - detail::kRounder) + detail::kRounder;
  return x * detail::two_to(half) * detail::two_to(rest);
}
ELLIPSA_INLINE double times_two_to(double x, double k) { return times_two_to(Lanes(x), k)[0]; }

/// exp(x) for |x| <= 700.
ELLIPSA_INLINE Lanes exp_in_range(Lanes x) {
  const Lanes rounded = mul_add(x, 1 / kLn2, detail::kRounder);
  return detail::exp_reduced(x, rounded - detail::kRounder) * detail::two_to(rounded);
}

using std::exp;
inline Lanes exp(Lanes x) {
  x = min(750.0, max(-750.0, x));  // in this order NaN survives
  const Lanes k = mul_add(x, 1 / kLn2, detail::kRounder) - detail::kRounder;
  return times_two_to(detail::exp_reduced(x, k), k);
}

/// exp(x) - 1.
using std::expm1;
inline Lanes expm1(Lanes x) {
  static constexpr auto kSeries = detail::inverse_factorials<13>(1, 1);
  return select(abs(x) < kLn2 / 2, x * detail::polynomial(x, kSeries), exp(x) - 1.0);
}

struct Logarithm {
  Lanes value;   ///< log(1 + d)
  Lanes excess;  ///< log(1 + d) - d, without cancellation
};

/// The logarithm of a positive normal number x, given also d = x - 1 to full relative accuracy.
ELLIPSA_INLINE Logarithm log_near_one(Lanes x, Lanes d) {
  // x = 2^k (1 + f) with 1 + f in [sqrt(1/2), sqrt(2)).
  const Bits shifted = x.bits() + (Lanes(1.0).bits() - Lanes(std::numbers::sqrt2 / 2).bits());
  const Lanes k = exponent_of(Lanes::from_bits(shifted));
  const Bits to_unit = Lanes(1.0).bits() - (shifted & Lanes(kInf).bits());
  const Mask near = k == 0.0;
  const Lanes f = select(near, d, Lanes::from_bits(x.bits() + to_unit) - 1.0);
  // log(1 + f) = 2 atanh(s), and 2 s = f - s f.
  const Lanes s = f / (2.0 + f);
  const Lanes s2 = s * s;
  const Lanes excess = s * mul_add(s2 + s2, detail::polynomial(s2, detail::kInverseOdds<10>), -f);
  const Lanes value = mul_add(k, detail::kLn2Head, f + mul_add(k, detail::kLn2Tail, excess));
  return {value, select(near, excess, value - d)};
}

using std::log;
inline Lanes log(Lanes x) {
  const Mask subnormal = x < kTiny;
  const Lanes normal = x * select(subnormal, 0x1p54, 1.0);
  const Lanes value = log_near_one(normal, normal - 1.0).value - select(subnormal, 54 * kLn2, 0.0);
  return select(x > 0.0, select(x < kInf, value, kInf), select(x == 0.0, -kInf, kNaN));
}

/// log(1 + x) for finite x >= -1.
using std::log1p;
inline Lanes log1p(Lanes x) {
  return select(x > -1.0, log_near_one(1.0 + x, x).value, select(x == -1.0, -kInf, kNaN));
}

struct SinCos {
  Lanes sin, cos;
};

/// Sine and cosine with an absolute error of a few 2^-53 max(1, |x|), for |x| <= 1e15.
ELLIPSA_INLINE SinCos sincos(Lanes x) {
  static constexpr auto kSine = detail::inverse_factorials<11>(1, 2);
  static constexpr auto kCosine = detail::inverse_factorials<11>(0, 2);
  const Lanes rounded = mul_add(x, 1 / kPi, detail::kRounder);
  const Lanes k = rounded - detail::kRounder;
  const Lanes r = mul_add(k, -detail::kPiTail, mul_add(k, -detail::kPiHead, x));
  const Lanes minus_r2 = -r * r;
  const Bits odd = rounded.bits() << 63;
  return {flip_sign(r, odd) * detail::polynomial(minus_r2, kSine),
          flip_sign(detail::polynomial(minus_r2, kCosine), odd)};
}

/// The angle of (x, y), in [0, pi], for y >= 0 and (x, y) finite and not the origin.
ELLIPSA_INLINE Lanes upper_angle(Lanes y, Lanes x) {
  constexpr double kTan16 = 0.198912367379658, kTan8 = std::numbers::sqrt2 - 1;
  constexpr double kTan3Over16 = 0.668178637919299;
  // Fold into the first octant, then turn back by the nearest multiple of pi/8.
  const Lanes small = min(abs(x), y), large = max(abs(x), y);
  const Mask past_first = small > kTan16 * large, past_second = small > kTan3Over16 * large;
  const Lanes slope = select(past_second, 1.0, select(past_first, kTan8, 0.0));
  const Lanes base = select(past_second, kPi / 4, select(past_first, kPi / 8, 0.0));
  const Lanes u = mul_add(-slope, large, small) / mul_add(slope, small, large);
  const Lanes minus_u2 = -u * u;
  const Lanes series = detail::polynomial(minus_u2, detail::kInverseOdds<10>);
  const Lanes octant = base + mul_add(u * minus_u2, series, u);
  const Lanes quadrant = select(y > abs(x), kPi / 2 - octant, octant);
  return select(x < 0.0, kPi - quadrant, quadrant);
}

/// A rounded result and what the rounding lost.
struct Exact {
  Lanes value, error;
};

ELLIPSA_INLINE Exact two_sum(Lanes a, Lanes b) {
  const Lanes sum = a + b;
  const Lanes from_b = sum - a;
  return {sum, (a - (sum - from_b)) + (b - from_b)};
}

ELLIPSA_INLINE Exact two_product(Lanes a, Lanes b) {
  const Lanes product = a * b;
  if constexpr (kFused) return {product, mul_add(a, b, -product)};
  // Dekker's product. Splitting by a mask cannot overflow, and costs the last of 106 bits.
  constexpr std::uint64_t kHead = ~std::uint64_t{0} << 27;
  const Lanes a1 = Lanes::from_bits(a.bits() & kHead), a2 = a - a1;
  const Lanes b1 = Lanes::from_bits(b.bits() & kHead), b2 = b - b1;
  return {product, (((a1 * b1 - product) + a1 * b2) + a2 * b1) + a2 * b2};
}

}  // namespace ellipsa
