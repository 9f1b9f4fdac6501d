// Vectors and matrices of the plane, in closed form.
#pragma once

#include "linalg/products.hpp"

namespace ellipsa {

inline Vector<Plane> pair(Lanes first, Lanes second) {
  Vector<Plane> x({});
  x[0] = first;
  x[1] = second;
  return x;
}

inline Matrix<Plane> by_rows(Lanes xx, Lanes xy, Lanes yx, Lanes yy) {
  Matrix<Plane> A({});
  A[0] = xx;
  A[1] = xy;
  A[2] = yx;
  A[3] = yy;
  return A;
}

inline Lanes trace(const Matrix<Plane>& A) { return A[0] + A[3]; }
inline Lanes determinant(const Matrix<Plane>& A) { return mul_add(A[0], A[3], -(A[1] * A[2])); }
inline Matrix<Plane> adjugate(const Matrix<Plane>& A) { return by_rows(A[3], -A[1], -A[2], A[0]); }

/// The rotation whose rows are the eigenvectors of a symmetric matrix.
inline Matrix<Plane> eigenvectors(const Matrix<Plane>& A) {
  const Lanes half_gap = 0.5 * (A(0, 0) - A(1, 1)), off = A(0, 1);
  const Lanes tangent =
      select(off == 0.0, 0.0, off / (half_gap + copysign(norm(pair(half_gap, off)), half_gap)));
  return 1.0 / sqrt(1.0 + tangent * tangent) * by_rows(1.0, tangent, -tangent, 1.0);
}

}  // namespace ellipsa
