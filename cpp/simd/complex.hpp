// Complex numbers on lanes.
#pragma once

#include "simd/elementary.hpp"

namespace ellipsa {

/// Beyond this, a factor m amplifies the rounding of log(1 - z) + z too much.
inline constexpr double kLargeExponent = 1000;

struct Complex {
  Lanes re, im;

  ELLIPSA_INLINE friend Complex operator+(Complex a, Complex b) {
    return {a.re + b.re, a.im + b.im};
  }
  ELLIPSA_INLINE friend Complex operator*(Lanes a, Complex b) { return {a * b.re, a * b.im}; }
  ELLIPSA_INLINE friend Complex operator*(Complex a, Complex b) {
    return {mul_add(a.re, b.re, -(a.im * b.im)), mul_add(a.re, b.im, a.im * b.re)};
  }
};

ELLIPSA_INLINE Complex conj(Complex z) { return {z.re, -z.im}; }
ELLIPSA_INLINE Lanes squared_modulus(Complex z) { return mul_add(z.re, z.re, z.im * z.im); }
/// For z whose squared modulus is in range.
ELLIPSA_INLINE Complex inverse(Complex z) { return (1.0 / squared_modulus(z)) * conj(z); }

ELLIPSA_INLINE Complex mul_add(Lanes a, Complex b, Complex c) {
  return {mul_add(a, b.re, c.re), mul_add(a, b.im, c.im)};
}
ELLIPSA_INLINE Complex mul_add(Complex a, Complex b, Complex c) {
  return {mul_add(a.re, b.re, mul_add(-a.im, b.im, c.re)),
          mul_add(a.re, b.im, mul_add(a.im, b.re, c.im))};
}

/// 1 - a t.
ELLIPSA_INLINE Complex one_minus(Lanes a, Complex t) { return {mul_add(-a, t.re, 1.0), -a * t.im}; }

/// log(1 - z) for Im z >= 0.
ELLIPSA_INLINE Complex log_one_minus(Complex z) {
  const Lanes re = 1.0 - z.re;
  const Lanes im2 = z.im * z.im;
  const Lanes log_size = log_near_one(mul_add(re, re, im2), mul_add(z.re, z.re - 2.0, im2)).value;
  return {0.5 * log_size, -upper_angle(z.im, re)};
}

/// log(1 - z) + z for Im z >= 0, with a relative error of a few 2^-53 max(1, 1/|z|).
ELLIPSA_INLINE Complex log_excess(Complex z) { return log_one_minus(z) + z; }

/// exp(z) - 1.
inline Complex expm1(Complex z) {
  const auto [sine, cosine] = sincos(Block<1>{0.5 * z.im});
  const Lanes grown = expm1(z.re), twice_sine = 2.0 * (grown + 1.0) * sine[0];
  return {grown - twice_sine * sine[0], twice_sine * cosine[0]};
}

/// log_excess with a relative error of at most a few hundred 2^-53, however small z is.
inline Complex careful_log_excess(Complex z) {
  // With u = z/(2 - z), -log(1 - z) - z = z u + 2 u^3 (1/3 + u^2/5 + ...).
  constexpr double kRadius = 1.0 / 32;
  constexpr auto& kSeries = detail::kInverseOdds<5>;
  const Complex u = z * inverse({2.0 - z.re, -z.im});
  const Complex u2 = u * u;
  Complex series = {0.0, 0.0};
  for (auto c = kSeries.rbegin(); c != kSeries.rend(); ++c) series = mul_add(series, u2, {*c, 0.0});
  const Complex small = -1.0 * (u * mul_add(2.0, u2 * series, z));
  const Complex large = log_excess(z);
  const Mask near = squared_modulus(z) < kRadius * kRadius;
  return {select(near, small.re, large.re), select(near, small.im, large.im)};
}

}  // namespace ellipsa
