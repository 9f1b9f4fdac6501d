// Thick ellipsoids, and their images under interval matrices (Rauh, Bourgois and Jaulin, on union
// and intersection operators for thick ellipsoids).
//
// An image is measured in a base K of the caller's choice, through a computed inverse W of K.
// Whatever is proved of |W x| carries over to |K^-1 x| at the price of the defect of W.
#pragma once

#include "linalg/inverse.hpp"
#include "sets/outward.hpp"

namespace ellipsa {

/// Any set between center + inner factor B and center + outer factor B, for the unit ball B.
template <class D>
struct Thick {
  Vector<D> center;
  Matrix<D> factor;
  Real<D> inner;  ///< zero where there is no inner set
  Real<D> outer;
};

template <class D>
Thick<D> select(Truth<D> mask, const Thick<D>& yes, const Thick<D>& no) {
  return {select(mask, yes.center, no.center), select(mask, yes.factor, no.factor),
          select(mask, yes.inner, no.inner), select(mask, yes.outer, no.outer)};
}

/// The half-widths of the outer ellipsoid.
template <class D>
Vector<D> reach(const Thick<D>& E) {
  return E.outer * row_norms(E.factor);
}

/// The matrices within `radius` of `midpoint`, entry by entry.
template <class R, class C = R>
struct IntervalMatrix {
  Matrix<R, C> midpoint, radius;
};

/// A radius at which the base with inverse W holds X B, rounded up.
template <class D>
[[gnu::noinline]] Real<D> covering_radius(const Inverse<D>& W, const Matrix<D>& X, double margin) {
  const Real<D> lost = margin * norm(abs(W.matrix) * row_norms(X));
  const Real<D> radius = mul_add(1 + margin, spectral_norm(W.matrix * X), lost) / (1.0 - W.defect);
  return select(W.regular, radius, kInf);
}

/// The smallest singular value, rounded down, with the sign of the determinant.
template <class D>
[[gnu::noinline]] Real<D> signed_least_stretch(const Matrix<D>& X, double margin) {
  const Inverse<D> W = invert(X, margin);
  return select(W.regular, W.sign * (1.0 - W.defect) / spectral_norm(W.matrix), 0.0);
}

/// Bounds of the singular values of W A G over all A in an interval matrix.
template <class D>
struct Stretch {
  Real<D> least, most;
};

/// What the radius of A can add to a singular value of W A G.
template <class D>
Real<D> spread(const Inverse<D>& W, const IntervalMatrix<D>& A, const Matrix<D>& G) {
  return spectral_norm(abs(W.matrix) * A.radius * abs(G));
}

/// The norm bound for the base midpoint G, in which the midpoint stretches nothing.
template <class D>
Stretch<D> stretch_by_norm(const Inverse<D>& W, const IntervalMatrix<D>& A, const Matrix<D>& G) {
  const Real<D> r = spread(W, A, G) + W.defect;
  return {1.0 - r, 1.0 + r};
}

/// The image of E in the base K. The outer set holds A x + e for every A, every x in the outer set
/// of E and every |e| <= drift. The inner set lies in the image of E's under each such map.
template <class D>
Thick<D> image(const Thick<D>& E, const IntervalMatrix<D>& A, const Vector<D>& drift,
               const Matrix<D>& K, const Inverse<D>& W, const Stretch<D>& stretch, double margin) {
  using T = Real<D>;
  const Matrix<D> size = abs(W.matrix), rounding = margin * (abs(A.midpoint) + A.radius);
  const T lost = norm(size * (rounding * row_norms(E.factor)));
  const T moved = norm(size * ((A.radius + rounding) * abs(E.center) + drift));
  const T outer = mul_add(stretch.most + lost, E.outer, moved) * (1 + margin) / (1.0 - W.defect);
  const T inner = mul_add(stretch.least - lost, E.inner, -moved) * (1 - margin) / (1.0 + W.defect);
  return {A.midpoint * E.center, K, min(max(inner, 0.0), outer), outer};
}

}  // namespace ellipsa
