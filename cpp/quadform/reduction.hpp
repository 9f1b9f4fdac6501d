// From x'Ax + b'x + c with a Gaussian x to the terms of a generalized chi-square.
//
// With x = mean + F z and F'AF = V' diag(w) V, the form is a constant plus sum w_j y_j^2 + g_j y_j
// for independent standard normals y = V z. Each square is completed, unless w_j is too small.
#pragma once

#include "linalg/eigensystem.hpp"
#include "linalg/factor.hpp"

namespace ellipsa {

/// sum_j weights_j chi2(1, nc_j) + sd Z + offset, with the weights in falling order.
template <class D>
struct Reduced {
  Vector<D> weights, nc;
  Real<D> sd, offset;
  Truth<D> converged, in_range;
};

/// Only the symmetric part of A counts. F is a factor of the covariance.
template <class D>
Reduced<D> reduce_form(const Vector<D>& mean, const Matrix<D>& F, const Matrix<D>& quadratic,
                       const Vector<D>& b, Real<D> c) {
  using T = Real<D>;
  const D n = F.rows();
  const auto symmetric = [](const Matrix<D>& M) { return T(0.5) * M + T(0.5) * transpose(M); };
  const Matrix<D> A = symmetric(quadratic), Ft = transpose(F);
  const auto [w, V, converged] = eigensystem(symmetric(Ft * (A * F)));
  const Vector<D> pull = A * mean, g = V * (Ft * (pull + pull + b));

  // The same products without cancellation say what rounding can have left of a zero.
  const double noise = noise_level(n);
  const Matrix<D> axes = abs(V) * abs(Ft);
  Matrix<D> w_size = axes * (abs(A) * transpose(axes));
  if constexpr (!kOnLanes<T>) {
    w_size = entrywise(w_size, [&, top = max_abs(w)](int i) { return max(w_size[i], top); });
  }
  const Vector<D> pull_size = abs(A) * abs(mean);
  const T level_size = dot(abs(mean), pull_size + abs(b));

  Reduced<D> result{w, w, 0.0, 0.0, converged, all_finite(w_size) && all_finite(g)};
  Vector<D> centre(n), linear(n);
  T shift = dot(mean, pull + b), shift_size = level_size;
  for (int j = 0; j < n; ++j) {
    const T ratio = 0.5 * g[j] / w[j], vertex = 0.5 * g[j] * ratio;
    const Truth<D> real = abs(w[j]) > noise * w_size(j, j);
    // Completing the square rounds the offset by a part of the vertex, and not doing so errs by w.
    const Truth<D> kept =
        real && square(ratio) < kInf && kEps * (abs(vertex) - 4.0 * level_size) <= 4.0 * abs(w[j]);
    result.weights[j] = select(kept, w[j], 0.0);
    centre[j] = select(kept, abs(ratio), 0.0);
    result.nc[j] = square(centre[j]);
    linear[j] = select(kept, 0.0, g[j]);
    shift += select(kept, -w[j] * result.nc[j], select(real, w[j], 0.0));
    shift_size += abs(result.weights[j]) * result.nc[j];
  }
  const Vector<D> g_size = axes * (pull_size + pull_size + abs(b)) + T(2.0) * (w_size * centre);
  for (int j = 0; j < n; ++j) {
    linear[j] = select(abs(linear[j]) > noise * g_size[j], linear[j], 0.0);
  }
  result.sd = norm(linear);
  result.offset = c + select(abs(shift) > noise * shift_size, shift, 0.0);
  result.in_range = result.in_range && all_finite(g_size) && is_finite(shift_size) &&
                    is_finite(result.offset) && is_finite(result.sd);

  for (int i = 1; i < n; ++i) {
    for (int j = i; j > 0; --j) {
      const Truth<D> swap = result.weights[j] > result.weights[j - 1];
      if (!any(swap)) break;
      for (Vector<D>* v : {&result.weights, &result.nc}) {
        const T first = (*v)[j - 1], second = (*v)[j];
        (*v)[j - 1] = select(swap, second, first);
        (*v)[j] = select(swap, first, second);
      }
    }
  }
  return result;
}

}  // namespace ellipsa
