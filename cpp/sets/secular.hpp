// The secular equation: the extremum of a diagonal quadratic over the unit ball. It gives the
// nearest point of an ellipsoid, the farthest point, and the mode of a truncated Gaussian.
#pragma once

#include "linalg/products.hpp"

namespace ellipsa {

template <class D>
struct BallOptimum {
  Vector<D> u;
  Real<D> multiplier;  ///< (a_i + multiplier) u_i = b_i; zero if the ball does not bind
  Truth<D> converged;
};

/// The u with |u| <= 1 that maximises b'u - sum a_i u_i^2/2, for a of any sign. Where several
/// do, it is one of them. Lanes that hold NaN end at once.
template <class D>
BallOptimum<D> maximize_on_ball(const Vector<D>& a, const Vector<D>& b) {
  using T = Real<D>;
  // Next to a double root the steps grow by half at a time, from as little as 2^-26 of the answer.
  constexpr int kMostSteps = 100;
  const D n = a.rows();
  T floor = 0.0;
  for (int i = 0; i < n; ++i) floor = max(floor, -a[i]);
  // The unknown l is the multiplier less its floor, so the smallest denominator keeps its digits.
  T l = 0.0;
  for (int i = 0; i < n; ++i) l = max(l, abs(b[i]) - (a[i] + floor));

  // Newton's method on 1/|u|, which is concave in l: it rises to the root and never passes it.
  Vector<D> u(n);
  T length = 0.0;
  Truth<D> searching = true;
  for (int step = 0; step < kMostSteps && any(searching); ++step) {
    T slope = 0.0;
    for (int i = 0; i < n; ++i) {
      const T inverse = 1.0 / max(a[i] + floor + l, kTiny);
      u[i] = b[i] * inverse;
      slope = mul_add(u[i] * u[i], inverse, slope);
    }
    length = sqrt(dot(u, u));
    const T next = l + (length - 1.0) * (length * length / slope);
    searching = length > 1 + 2 * kEps && next > l;
    l = select(searching, next, l);
  }
  u = (1.0 / select(l > 0.0, length, max(length, 1.0))) * u;

  // If b has no part along the most negative a, that coordinate takes up what is left.
  Truth<D> unfilled = floor > 0.0 && l == 0.0 && length < 1.0;
  for (int i = 0; i < n && any(unfilled); ++i) {
    const Truth<D> here = unfilled && a[i] == -floor;
    u[i] = select(here, sqrt((1.0 - length) * (1.0 + length)), u[i]);
    unfilled = unfilled && !here;
  }
  return {u, floor + l, !searching};
}

}  // namespace ellipsa
