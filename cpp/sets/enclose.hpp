// One ellipsoid around the sum of two and a box, on shape matrices: no factor and no inverse.
//
// A sum of ellipsoids lies in the one with shape (sum k_i)(sum Q_i/k_i) for any positive k_i. The
// weights here give the least trace once each coordinate is divided by the half-width of the sum,
// so they do not depend on units.
#pragma once

#include "sets/outward.hpp"

namespace ellipsa {

template <class D>
struct Box {
  Vector<D> lower, upper;
};

template <class D>
Box<D> select(Truth<D> mask, const Box<D>& yes, const Box<D>& no) {
  return {select(mask, yes.lower, no.lower), select(mask, yes.upper, no.upper)};
}

/// center +- reach, rounded outward.
template <class D>
Box<D> hull(const Vector<D>& center, const Vector<D>& reach, double margin) {
  const Vector<D> wide = reach + margin * (reach + abs(center));
  return {center - wide, center + wide};
}

template <class D>
Box<D> intersect(const Box<D>& a, const Box<D>& b) {
  return {entrywise(a.lower, [&](int i) { return max(a.lower[i], b.lower[i]); }),
          entrywise(a.upper, [&](int i) { return min(a.upper[i], b.upper[i]); })};
}

template <class D>
Truth<D> is_empty(const Box<D>& box) {
  Truth<D> empty = false;
  for (int i = 0; i < box.lower.rows(); ++i) empty = empty || box.lower[i] > box.upper[i];
  return empty;
}

/// What is added to an ellipsoid: the boxes +-box and +-rounding, and an ellipsoid if one is given.
template <class D>
struct Summands {
  const Vector<D>& box;
  const Vector<D>& rounding;
  const Matrix<D>* shape = nullptr;
};

/// Replaces the symmetric Q, whose entries are right to margin scale_i scale_j, by the shape of an
/// ellipsoid around the sum. With a margin the result is definite, and has room for the rounding of
/// a Cholesky factor.
template <class D>
void enclose(Matrix<D>& Q, const Vector<D>& scale, const Summands<D>& added, double margin) {
  using T = Real<D>;
  // A coordinate that has no extent but its rounding must not claim a full share of the weights,
  // which would double the others. Measured against this much more, it costs them a millionth.
  constexpr double kRoundingScale = 0x1p20;
  const D n = Q.rows();
  Vector<D> from_box(n);
  T k_own = 0.0, k_added = 0.0, k_box = 0.0;
  for (int j = 0; j < n; ++j) {
    Q(j, j) = max(mul_add(n * margin * scale[j], scale[j], Q(j, j)), 0.0);
    const T own = sqrt(Q(j, j)), other = added.shape ? sqrt((*added.shape)(j, j)) : T(0.0);
    const T box = added.box[j] + added.rounding[j];
    const T width = max(own + other + box, kRoundingScale * added.rounding[j]);
    const T inverse = 1.0 / max(width, kTiny);
    k_own += square(own * inverse);
    k_added += square(other * inverse);
    k_box = mul_add(box, inverse, k_box);
    from_box[j] = box * width;
  }
  k_own = sqrt(k_own);
  k_added = sqrt(k_added);
  const T total = k_own + k_added + k_box, weight = select(k_own > 0.0, total / k_own, 0.0);
  for (int i = 0; i < Q.size(); ++i) Q[i] *= weight;
  if (added.shape) {
    add_multiple(Q.data(), select(k_added > 0.0, total / k_added, 0.0), added.shape->data(),
                 Q.size());
  }
  // The floor covers underflow, which a stable system without noise comes to in the end.
  const double floor = margin > 0 ? kTiny : 0;
  for (int j = 0; j < n; ++j) {
    Q(j, j) = mul_add(1 + n * margin, mul_add(total, from_box[j], Q(j, j)), floor);
  }
}

/// F F', rounded so that it holds both the ellipsoid of F and that of the shape F came from.
template <class D>
Matrix<D> outer_shape(const Matrix<D>& F, double margin) {
  Matrix<D> Q = gram(F);
  for (int j = 0; j < F.rows(); ++j) Q(j, j) *= 1 + F.rows() * margin;
  return Q;
}

}  // namespace ellipsa
