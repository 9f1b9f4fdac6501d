// The eigenvalues of a symmetric matrix, on lanes by Jacobi's rotations from both sides.
#pragma once

#include "linalg/jacobi.hpp"

namespace ellipsa {

enum class Resolve {
  kAll,      ///< each eigenvalue against the entries that formed it
  kLargest,  ///< only what matters beside one, which spares a matrix of low rank many sweeps
};

/// Turns S, whose largest entry is about one, until it is diagonal, and the rows of `vectors` with
/// it. Returns the lanes that converged.
template <Resolve Wanted, class D>
Mask diagonalize(Matrix<D>& S, Matrix<D>* vectors = nullptr) {
  constexpr int kMostSweeps = 60;
  constexpr bool kAll = Wanted == Resolve::kAll;
  Mask moved = true;
  for (int sweep = 0; sweep < kMostSweeps && any(moved); ++sweep) {
    moved = false;
    for (int i = 0; i < S.rows(); ++i) {
      for (int j = i + 1; j < S.rows(); ++j) {
        const Lanes a = S(i, i), b = S(j, j), g = S(i, j);
        const Mask needed =
            abs(g) > (kAll ? max(0.5 * kEps * sqrt(abs(a)) * sqrt(abs(b)), kTiny) : kEps);
        if (!any(needed)) continue;
        moved = moved || needed;
        const Lanes unit = kAll ? inverse_power_of_two(max(abs(b - a), abs(g))) : 1.0;
        const Lanes half_gap = 0.5 * (b - a) * unit, off = g * unit;
        const Lanes radius = sqrt(mul_add(half_gap, half_gap, off * off));
        const Lanes t = select(needed, off / (half_gap + copysign(radius, half_gap)), 0.0);
        const Lanes c = select(needed, rsqrt(mul_add(t, t, 1.0)), 1.0), s = t * c;
        if (vectors != nullptr) rotate_rows(*vectors, i, j, c, s);
        S(i, i) = mul_add(-t, g, a);
        S(j, j) = mul_add(t, g, b);
        S(i, j) = S(j, i) = select(needed, 0.0, g);
        for (int k = 0; k < S.rows(); ++k) {
          if (k == i || k == j) continue;
          const Lanes x = S(i, k), y = S(j, k);
          S(i, k) = S(k, i) = mul_add(c, x, -(s * y));
          S(j, k) = S(k, j) = mul_add(c, y, s * x);
        }
      }
    }
  }
  return !moved;
}

template <class D>
struct Eigensystem {
  Vector<D> values;
  Matrix<D> vectors;  ///< in the rows
  Truth<D> converged;
};

/// Of a symmetric matrix that may be indefinite, in no order.
template <class D>
Eigensystem<D> eigensystem(Matrix<D> B) {
  const D n = B.rows();
  const Real<D> scale = inverse_power_of_two(max_abs(B));
  B = scale * B;
  Eigensystem<D> result{Vector<D>(n), identity(n), true};
  if constexpr (kOnLanes<Real<D>>) {
    result.converged = diagonalize<Resolve::kAll>(B, &result.vectors);
    for (int i = 0; i < n; ++i) result.values[i] = B(i, i);
  } else {
    result.vectors = B;
    result.converged = large::symmetric_eigen(result.vectors.data(), result.values.data(), n);
  }
  result.values = (1.0 / scale) * result.values;
  return result;
}

}  // namespace ellipsa
