// exp, log, sine, cosine and arctangent on lanes, and sums and products with their rounding errors.
//
// Each function reduces its argument and sums a Taylor series, whose coefficients the compiler
// computes. The series are cut, or economized, where the rest is about 2^-53 of the result.
#pragma once

#include <array>
#include <numbers>

#include "simd/lanes.hpp"

namespace ellipsa {

inline constexpr double kPi = std::numbers::pi;
inline constexpr double kLn2 = std::numbers::ln2;

/// Independent registers that go through each step together, which hides its latency.
template <std::size_t B>
using Block = std::array<Lanes, B>;

/// The array of make(0), ..., make(B - 1).
template <std::size_t B, class Make>
ELLIPSA_INLINE auto each(const Make& make) {
  std::array<decltype(make(0)), B> result;
  ELLIPSA_UNROLL for (std::size_t j = 0; j < B; ++j) result[j] = make(static_cast<int>(j));
  return result;
}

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

/// Shortens a series to N coefficients on [low, high], by subtracting Chebyshev polynomials.
template <std::size_t N, std::size_t Long>
constexpr std::array<double, N> economize(const std::array<double, Long>& series, double low,
                                          double high) {
  using Polynomial = std::array<long double, Long>;
  const long double slope = 2 / (static_cast<long double>(high) - low), offset = -1 - slope * low;
  std::array<Polynomial, Long> T{};
  T[0][0] = 1;
  for (std::size_t k = 1; k < Long; ++k) {
    for (std::size_t i = 0; i <= k; ++i) {
      const long double moved = offset * T[k - 1][i] + (i > 0 ? slope * T[k - 1][i - 1] : 0);
      T[k][i] = k == 1 ? moved : 2 * moved - T[k - 2][i];
    }
  }
  Polynomial c{};
  std::copy(series.begin(), series.end(), c.begin());
  for (std::size_t k = Long - 1; k >= N; --k) {
    const long double multiple = c[k] / T[k][k];
    for (std::size_t i = 0; i <= k; ++i) c[i] -= multiple * T[k][i];
  }
  std::array<double, N> result{};
  for (std::size_t i = 0; i < N; ++i) result[i] = static_cast<double>(c[i]);
  return result;
}

/// (exp(r) - 1)/r for |r| <= log(2)/2.
inline constexpr auto kExpSeries = economize<11>(inverse_factorials<15>(1, 1), -0.3466, 0.3466);

/// 1/3, 1/5, 1/7, ...: atanh(s) = s + s^3 (1/3 + s^2/5 + ...).
template <std::size_t N>
inline constexpr auto kInverseOdds = [] {
  std::array<double, N> c{};
  for (std::size_t i = 0; i < N; ++i) c[i] = 1 / (2 * static_cast<double>(i) + 3);
  return c;
}();

/// c[0] + c[1] x + ..., as two Horner chains in x^2, which halves the latency.
template <std::size_t B, std::size_t N>
ELLIPSA_INLINE Block<B> polynomial(const Block<B>& x, const std::array<double, N>& c) {
  const auto x2 = each<B>([&](int j) { return x[j] * x[j]; });
  std::array<Block<B>, 2> chain;
  chain[(N - 1) % 2].fill(c[N - 1]);
  chain[N % 2].fill(c[N - 2]);
  ELLIPSA_UNROLL for (int i = static_cast<int>(N) - 3; i >= 0; --i) {
    chain[i % 2] = each<B>([&](int j) { return mul_add(chain[i % 2][j], x2[j], c[i]); });
  }
  return each<B>([&](int j) { return mul_add(chain[1][j], x[j], chain[0][j]); });
}
template <std::size_t N>
ELLIPSA_INLINE Lanes polynomial(Lanes x, const std::array<double, N>& c) {
  return polynomial(Block<1>{x}, c)[0];
}

/// 2^k, given k + kRounder, for -1022 <= k <= 1023.
ELLIPSA_INLINE Lanes two_to(Lanes rounded) {
  return Lanes::from_bits((rounded.bits() + 1023) << 52);
}

/// x - k log 2.
ELLIPSA_INLINE Lanes reduce_by_ln2(Lanes x, Lanes k) {
  return mul_add(k, -kLn2Tail, mul_add(k, -kLn2Head, x));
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
template <std::size_t B>
ELLIPSA_INLINE Block<B> exp_in_range(const Block<B>& x) {
  const auto rounded = each<B>([&](int j) { return mul_add(x[j], 1 / kLn2, detail::kRounder); });
  const auto r =
      each<B>([&](int j) { return detail::reduce_by_ln2(x[j], rounded[j] - detail::kRounder); });
  const auto series = detail::polynomial(r, detail::kExpSeries);
  return each<B>([&](int j) {
    return Lanes::from_bits(mul_add(series[j], r[j], 1.0).bits() + (rounded[j].bits() << 52));
  });
}
ELLIPSA_INLINE Lanes exp_in_range(Lanes x) { return exp_in_range(Block<1>{x})[0]; }
inline double exp_in_range(double x) { return std::exp(x); }

using std::exp;
inline Lanes exp(Lanes x) {
  x = min(750.0, max(-750.0, x));  // in this order NaN survives
  const Lanes k = mul_add(x, 1 / kLn2, detail::kRounder) - detail::kRounder;
  const Lanes r = detail::reduce_by_ln2(x, k);
  return times_two_to(mul_add(detail::polynomial(r, detail::kExpSeries), r, 1.0), k);
}

/// exp(x) - 1.
using std::expm1;
inline Lanes expm1(Lanes x) {
  return select(abs(x) < kLn2 / 2, x * detail::polynomial(x, detail::kExpSeries), exp(x) - 1.0);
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

template <std::size_t B>
struct SinCos {
  Block<B> sin, cos;
};

/// Sine and cosine with an absolute error of a few 2^-53 max(1, |x|), for |x| <= 1e15.
template <std::size_t B>
ELLIPSA_INLINE SinCos<B> sincos(const Block<B>& x) {
  using detail::economize, detail::inverse_factorials;
  static constexpr auto kSine = economize<8>(inverse_factorials<13>(1, 2), -kPi * kPi / 4, 0);
  static constexpr auto kCosine = economize<9>(inverse_factorials<13>(0, 2), -kPi * kPi / 4, 0);
  const auto rounded = each<B>([&](int j) { return mul_add(x[j], 1 / kPi, detail::kRounder); });
  const auto r = each<B>([&](int j) {
    const Lanes k = rounded[j] - detail::kRounder;
    return mul_add(k, -detail::kPiTail, mul_add(k, -detail::kPiHead, x[j]));
  });
  const auto minus_r2 = each<B>([&](int j) { return -r[j] * r[j]; });
  const auto sine = detail::polynomial(minus_r2, kSine);
  const auto cosine = detail::polynomial(minus_r2, kCosine);
  return {each<B>([&](int j) { return flip_sign(r[j] * sine[j], rounded[j].bits() << 63); }),
          each<B>([&](int j) { return flip_sign(cosine[j], rounded[j].bits() << 63); })};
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

/// A running sum. A long one is compensated, since the roundings of equal terms do not cancel.
class Sum {
 public:
  Sum(Lanes first, std::size_t length) : sum_{first, 0.0}, long_(length > kShort) {}

  ELLIPSA_INLINE void operator+=(Lanes term) {
    if (long_) {
      const Exact next = two_sum(sum_.value, term);
      sum_ = {next.value, sum_.error + next.error};
    } else {
      sum_.value += term;
    }
  }
  ELLIPSA_INLINE Lanes value() const {
    return long_ ? sum_.value + select(is_finite(sum_.value), sum_.error, 0.0) : sum_.value;
  }

 private:
  static constexpr std::size_t kShort = 24;
  Exact sum_;
  bool long_;
};

ELLIPSA_INLINE Exact two_product(Lanes a, Lanes b) {
  const Lanes product = a * b;
  if constexpr (kFused) return {product, mul_add(a, b, -product)};
  // Dekker's product. Splitting by a mask cannot overflow, and costs the last of 106 bits.
  constexpr std::uint64_t kHead = ~std::uint64_t{0} << 27;
  const Lanes a1 = Lanes::from_bits(a.bits() & kHead), a2 = a - a1;
  const Lanes b1 = Lanes::from_bits(b.bits() & kHead), b2 = b - b1;
  return {product, (((a1 * b1 - product) + a1 * b2) + a2 * b1) + a2 * b2};
}

/// a b - c d, with an error of about one rounding of the result.
ELLIPSA_INLINE Lanes difference_of_products(Lanes a, Lanes b, Lanes c, Lanes d) {
  const Exact left = two_product(a, b), right = two_product(c, d);
  return (left.value - right.value) + (left.error - right.error);
}

}  // namespace ellipsa
