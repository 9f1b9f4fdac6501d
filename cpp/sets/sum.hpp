// Affine images, and outer bounds of Minkowski sums.
//
// For every p > 0, the sum of two ellipsoids lies in the one with shape (1 + 1/p) Qa + (1 + p) Qb.
#pragma once

#include "sets/outward.hpp"
#include "sets/pencil.hpp"

namespace ellipsa {

/// The image of E under x -> M x, for any M.
template <class R, class D>
Ellipsoid<R> transform(const Ellipsoid<D>& E, const Matrix<R, D>& M) {
  return {M * E.center, standard_factor(M * E.factor, abs(M) * row_norms(E.factor))};
}

enum class Criterion { kVolume, kTrace };

namespace detail {

/// Past this, the smaller summand is lost in the rounding of the larger.
inline constexpr double kLargestWeight = 1e100;

/// The p of least volume, within the plane of the sum if that is flat.
template <class D>
Real<D> weight_of_least_volume(const Spectrum<D>& spectrum) {
  using T = Real<D>;
  // The equation is p = sum(1 - w)/sum(w), with w = p b/(a + p b). In log p the slope of its
  // logarithm lies between 1 and 2, so Newton's method needs no safeguard. Any p gives a bound.
  constexpr int kMostSteps = 30;
  constexpr double kLastStep = 1e-8;
  const auto& [a, b, unused] = spectrum;
  const Vector<D> ones(a.rows(), {}, 1.0);
  T p = clamp(sqrt(dot(a, ones) / dot(b, ones)), 1 / kLargestWeight, kLargestWeight);
  Truth<D> searching = p > 1 / kLargestWeight && p < kLargestWeight;
  for (int step = 0; step < kMostSteps && any(searching); ++step) {
    T U = 0.0, W = 0.0, spread = 0.0;
    for (int i = 0; i < a.rows(); ++i) {
      const T inverse = 1.0 / max(mul_add(p, b[i], a[i]), kTiny);
      const T u = a[i] * inverse, w = p * b[i] * inverse;
      U += u;
      W += w;
      spread = mul_add(u, w, spread);
    }
    const T change = log(U / (W * p)) / (1.0 + spread * (U + W) / (U * W));
    p = select(searching, clamp(p * exp(change), 1 / kLargestWeight, kLargestWeight), p);
    searching = searching && abs(change) > kLastStep;
  }
  return p;
}

}  // namespace detail

/// The standard factor of an outer bound of {A u + B v : |u| <= 1, |v| <= 1}, without a margin.
/// `flat` sums the `flat_widths` of the two.
template <class D, class C, class K>
Matrix<D> outer_sum(const Matrix<D, C>& A, const Matrix<D, K>& B, const Vector<D>& flat,
                    Criterion criterion) {
  using T = Real<D>;
  const T size_a = norm(A), size_b = norm(B);
  T p = clamp(size_a / size_b, 1 / detail::kLargestWeight, detail::kLargestWeight);
  if (criterion == Criterion::kVolume) {
    p = detail::weight_of_least_volume(
        spectrum(balance(A, B, flat), Vector<D>(A.rows(), {}, 0.0), true));
  }
  return standard_factor(join(sqrt(1.0 + 1.0 / p) * A, sqrt(1.0 + p) * B));
}

template <class D>
Ellipsoid<D> outer_sum(const Ellipsoid<D>& a, const Ellipsoid<D>& b, Criterion criterion,
                       double margin = 0) {
  const Vector<D> flat = flat_widths(a.factor) + flat_widths(b.factor);
  Ellipsoid<D> sum = {a.center + b.center, outer_sum(a.factor, b.factor, flat, criterion)};
  if (margin == 0) return sum;
  const Vector<D> lost = entrywise(a.center, [&](int i) {
    return abs(from_lanes<Real<D>>(two_sum(a.center[i], b.center[i]).error));
  });
  sum.factor = widen(sum.factor, row_norms(sum.factor), lost, margin);
  return sum;
}

}  // namespace ellipsa
