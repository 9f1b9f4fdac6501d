// The Gaussian state of an extended object, and its prediction.
//
// Baum, Noack and Hanebeck, "Extended Object and Group Tracking with Elliptic Random Hypersurface
// Models", write an ellipse as {z : |L'(z - m)| <= 1} with L = [[a, 0], [c, b]]. The state is
// (mx, my, a, b, c), followed by any extra states.
#pragma once

#include "linalg/factor.hpp"
#include "linalg/plane.hpp"

namespace ellipsa::extended {

enum Entry { kX, kY, kA, kB, kC, kVelocityX, kVelocityY };

/// The number of states on which a measurement depends.
inline constexpr int kSeen = 5;
using Seen = Fixed<kSeen>;

template <class D>
struct State {
  Vector<D> mean;
  Matrix<D> cov;
};

using ellipsa::select;
template <class D>
State<D> select(Truth<D> mask, const State<D>& yes, const State<D>& no) {
  return {select(mask, yes.mean, no.mean), select(mask, yes.cov, no.cov)};
}

struct Shape {
  Lanes a, b, c;

  /// L' X, which takes the ellipse to the unit disc.
  template <class C>
  Matrix<Plane, C> to_disc(const Matrix<Plane, C>& X) const {
    Matrix<Plane, C> result({});
    for (int j = 0; j < X.cols(); ++j) {
      result(0, j) = mul_add(a, X(0, j), c * X(1, j));
      result(1, j) = b * X(1, j);
    }
    return result;
  }

  /// The lower Cholesky factor of the shape matrix (L L')^-1.
  Matrix<Plane> factor() const {
    const Lanes length = norm(pair(b, c));
    return by_rows(length / abs(b) / abs(a), 0.0, flip_sign(-c, a.bits()) / length / abs(b),
                   1.0 / length);
  }

  /// The inverse of `factor`, with a, b > 0.
  static Shape of(const Matrix<Plane>& F) {
    const Lanes length = norm(pair(F(1, 0), F(1, 1)));
    return {length / F(1, 1) / F(0, 0), 1.0 / length, (0.0 - F(1, 0)) / length / F(1, 1)};
  }
};

template <class D>
Shape shape_of(const Vector<D>& mean) {
  return {mean[kA], mean[kB], mean[kC]};
}

template <class D>
void set_shape(Vector<D>& mean, const Shape& shape) {
  mean[kA] = from_lanes<Real<D>>(shape.a);
  mean[kB] = from_lanes<Real<D>>(shape.b);
  mean[kC] = from_lanes<Real<D>>(shape.c);
}

/// Makes a and b positive. Neither (a, c) -> (-a, -c) nor b -> -b changes the ellipse.
template <class D>
void normalize_signs(State<D>& state) {
  for (const int i : {kC, kA, kB}) {
    const Truth<D> negative = state.mean[i == kC ? kA : i] < 0.0;
    if (!any(negative)) continue;
    const Real<D> sign = select(negative, -1.0, 1.0);
    state.mean[i] *= sign;
    for (int j = 0; j < state.mean.rows(); ++j) {
      state.cov(i, j) *= sign;
      state.cov(j, i) *= sign;
    }
  }
}

/// Adds, to first order, a relative variance `size` to each semi-axis and a variance `turn` to the
/// angle.
template <class D>
void add_shape_noise(State<D>& state, Real<D> size, Real<D> turn) {
  using T = Real<D>;
  const T a = state.mean[kA], b = state.mean[kB], c = state.mean[kC];
  Matrix<D>& P = state.cov;
  const std::array<T, 3> by_angle = {-c, b * (c / a), (a - b) * ((a + b) / a)};
  const std::array<T, 3> by_width = {a, 0.0, c};
  for (int i = 0; i < 3; ++i) {
    for (int j = 0; j <= i; ++j) {
      P(kA + i, kA + j) += size * by_width[i] * by_width[j] + turn * by_angle[i] * by_angle[j];
      P(kA + j, kA + i) = P(kA + i, kA + j);
    }
  }
  P(kB, kB) += size * b * b;
  P(kC, kC) += 2.0 * size * b * b;
}

/// Moves the center at its velocity.
template <class D>
void coast(State<D>& state, Real<D> dt) {
  const D n = state.mean.rows();
  Matrix<D>& P = state.cov;
  for (const int i : {kX, kY}) {
    const int v = kVelocityX + i;
    state.mean[i] = mul_add(dt, state.mean[v], state.mean[i]);
    add_multiple(P.row(i), dt, P.row(v), n);
    P(i, i) = mul_add(dt, P(i, v), P(i, i));
    for (int j = 0; j < n; ++j) P(j, i) = P(i, j);
  }
}

}  // namespace ellipsa::extended
