// The upper tail Q of the standard normal law, its hazard pdf/Q, and their inverses. All keep their
// relative accuracy however far out.
#pragma once

#include "simd/elementary.hpp"

namespace ellipsa {

inline constexpr double kLogRootTwoPi = 0.91893853320467274178;

inline Lanes normal_log_pdf(Lanes x) { return mul_add(-0.5 * x, x, -kLogRootTwoPi); }

/// Q(x)/pdf(x) for x >= 0, to a few units in the last place.
ELLIPSA_INLINE Lanes mills_ratio(Lanes x) {
  // The interpolant of (x + 4) Q(x)/pdf(x) at 24 Chebyshev points of t = (x - 4)/(x + 4).
  static constexpr std::array<double, 24> kSeries = {
      1.8932190633084853,      -1.523770910819983,      0.9704095548676185,
      -0.46754096299837045,    0.15139176231101523,     -0.01890045086073445,
      -0.008722295247696894,   0.004087855669592027,    0.00033424436090694754,
      -0.000579269227909388,   -4.781815834111735e-06,  8.809542096224811e-05,
      1.7911870822522725e-06,  -1.4842471487746988e-05, -1.5664275229520689e-06,
      2.567381170594176e-06,   6.634658051244073e-07,   -3.9896597010923747e-07,
      -1.9738931713497465e-07, 4.366327169416851e-08,   4.023625296905201e-08,
      -1.0471399141324068e-09, -4.225794749133924e-09,  -3.744020186309987e-10};
  const Lanes inverse = 1.0 / (x + 4.0);
  return inverse * detail::polynomial(mul_add(-8.0, inverse, 1.0), kSeries);
}

/// Q(x) times exp(log_factor), which may bring a tail back that would underflow.
inline Lanes scaled_normal_tail(Lanes x, Lanes log_factor) {
  const Lanes lesser = mills_ratio(abs(x)) * exp(normal_log_pdf(x) + log_factor);
  return any(x < 0.0) ? select(x < 0.0, exp(log_factor) - lesser, lesser) : lesser;
}

/// The x with Q(x) = exp(-rho^2/2) <= 1/2, to 5e-4 (Abramowitz and Stegun, "Handbook of
/// Mathematical Functions", 26.2.23).
inline Lanes rough_deviate(Lanes rho) {
  return max(rho - (2.515517 + rho * (0.802853 + rho * 0.010328)) /
                       (1.0 + rho * (1.432788 + rho * (0.189269 + rho * 0.001308))),
             0.0);
}

/// The x with log Q(x) = log_p, for a finite log_p < 0.
inline Lanes normal_quantile(Lanes log_p) {
  const Mask negative = log_p > -kLn2;
  if (any(negative)) log_p = select(negative, log(-expm1(log_p)), log_p);
  Lanes x = rough_deviate(sqrt(-2.0 * log_p));
  for (int step = 0; step < 2; ++step) {  // Halley's method
    x = max(x, 0.0);
    const Lanes ratio = mills_ratio(x), miss = normal_log_pdf(x) + log(ratio) - log_p;
    x += miss * ratio / mul_add(0.5 * miss, mul_add(-x, ratio, 1.0), 1.0);
  }
  return select(negative, -x, x);
}

/// The x at which the hazard is h to 2e-13, relatively, for h from 1e-150 to 40.
template <std::size_t B>
Block<B> normal_hazard_inverse(const Block<B>& h) {
  Block<B> x = each<B>([&](int j) {
    return select(h[j] < 0.3, -sqrt(-2.0 * (log(h[j]) + kLogRootTwoPi)), h[j] - 1.0 / (h[j] + 0.5));
  });
  for (int step = 0; step < 2; ++step) {  // Halley's, on the logarithm, whose slope is hazard - x
    const Block<B> pdf =
        exp_in_range(each<B>([&](int j) { return max(normal_log_pdf(x[j]), -700.0); }));
    for (std::size_t j = 0; j < B; ++j) {
      const Lanes ratio = mills_ratio(abs(x[j]));
      const Mask below = x[j] < 0.0;
      const Lanes hazard =
          select(below, pdf[j], 1.0) / select(below, mul_add(-ratio, pdf[j], 1.0), ratio);
      const Lanes miss = log(hazard / h[j]), slope = hazard - x[j];
      x[j] -= miss * slope / mul_add(-0.5 * miss, mul_add(hazard, slope, -1.0), slope * slope);
    }
  }
  return x;
}

}  // namespace ellipsa
