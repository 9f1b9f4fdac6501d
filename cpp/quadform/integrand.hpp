// The Laplace transform of a generalized chi-square with weights of any sign and a normal term, one
// problem at a time. K is its cumulant function.
#pragma once

#include <complex>
#include <utility>
#include <vector>

#include "simd/complex.hpp"

namespace ellipsa {

using Point = std::complex<double>;

inline double taxicab(Point z) { return abs(z.real()) + abs(z.imag()); }

/// |z| and 1/z, at any scale.
inline std::pair<double, Point> modulus_and_inverse(Point z) {
  const double scale = inverse_power_of_two(taxicab(z));
  const double re = z.real() * scale, im = z.imag() * scale, size2 = re * re + im * im;
  return {sqrt(size2) / scale, Point(re, -im) * (scale / size2)};
}
inline double modulus(Point z) { return modulus_and_inverse(z).first; }

/// log(a/b) for a and b of one sign, even if the quotient is out of range.
inline double log_ratio(double a, double b) {
  return std::isnormal(a / b) ? log(a / b) : log(abs(a)) - log(abs(b));
}

inline Complex on_lanes(Point z) { return {z.real(), z.imag()}; }

/// exp(phi(s)) = exp(K(s) - s x), or that over s, as seen from a point s that moves.
class Integrand {
 public:
  /// The factor (1 - s/p)^-m exp(half_nc s/(p - s)) of a term of weight 1/(2p), or 1/s if p = 0.
  struct Factor {
    double p, m, half_nc;
    double mean, mean_error;
    Point q;  ///< p - s, kept by itself so that it stays accurate next to p
    // Set by `expand`.
    Point inverse{}, lam{};  ///< 1/q and half_nc p/q
    double distance = 0;     ///< |q|
  };
  /// The derivatives of phi at s.
  struct Expansion {
    double unit;  ///< of length: no singularity is nearer
    Point first, second;
    double delta;  ///< x less the means of the terms that are expanded about them
    /// On the real axis: first = P - N, split by sign, and the matching parts of second.
    double P, N, VP, VN;
  };

  Expansion expand();
  /// K(s) - s x for a real s, after `expand`.
  double exponent(const Expansion& at) const;

  /// The sum of the m, less one: far out, |s| times the factors falls as this power of |s|.
  double excess() const;

  struct Phase {
    double value;
    double size;  ///< of its summands, which sets its rounding error
  };
  /// Im phi in the upper half plane, after `expand`.
  Phase phase(const Expansion& at) const;

  void move(Point by) {
    s += by;
    for (Factor& factor : factors) factor.q -= by;
  }

  std::vector<Factor> factors;
  double sd = 0, x = 0, x_error = 0;
  Point s;
};

}  // namespace ellipsa
