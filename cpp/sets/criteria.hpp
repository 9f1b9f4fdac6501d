// The other ways to bound how an interval matrix M +- D stretches the ellipsoid with factor G, in
// the base K with inverse W. Theorems and equations are those of Rauh, Bourgois and Jaulin.
//
// A greatest stretch that is infinite or NaN means that the criterion gives no bound.
#pragma once

#include "sets/thick.hpp"

namespace ellipsa {

template <class D>
struct Mapping {
  const IntervalMatrix<D>& A;
  const Matrix<D>& G;
  const Matrix<D>& K;
  const Inverse<D>& W;
  double margin;
};

/// The norm bound for any base.
template <class D>
Stretch<D> stretch_by_norm(const Mapping<D>& map) {
  const Matrix<D> X = map.W.matrix * map.A.midpoint * map.G;
  const Real<D> r = spread(map.W, map.A, map.G);
  return {abs(signed_least_stretch(X, map.margin)) - r, spectral_norm(X) + r};
}

/// The exact range. u'W A G v is extreme at a matrix M + diag(y) D diag(z) with signs y and z, and
/// all A are regular if the determinants of those have one sign (Baumann's criterion).
/// `go_on()` is asked now and then, and stops the search by returning false.
template <class D, class GoOn>
Stretch<D> stretch_by_vertices(const Mapping<D>& map, const GoOn& go_on) {
  using T = Real<D>;
  const D n = map.G.rows();
  T most = 0.0, lowest = kInf, highest = -kInf, least = kInf;
  Matrix<D> V(n, n);
  const auto sign_of = [](unsigned bits, unsigned place) { return (bits >> place & 1U) ? -1 : 1; };
  // (y, z) and (-y, -z) give the same matrix, so the last sign of y stays positive.
  const unsigned patterns = 1U << static_cast<unsigned>(n);
  for (unsigned y = 0; y < patterns / 2 && go_on(); ++y) {
    for (unsigned z = 0; z < patterns; ++z) {
      for (int i = 0; i < n; ++i) {
        for (int j = 0; j < n; ++j) {
          const double sign = sign_of(y, i) * sign_of(z, j);
          V(i, j) = mul_add(sign, map.A.radius(i, j), map.A.midpoint(i, j));
        }
      }
      const Matrix<D> X = map.W.matrix * V * map.G;
      most = max(most, spectral_norm(X));
      if (!any(lowest > 0.0 || highest < 0.0)) continue;
      const T stretch = signed_least_stretch(X, map.margin);
      lowest = min(lowest, stretch);
      highest = max(highest, stretch);
      least = min(least, abs(stretch));
    }
  }
  return {select(lowest > 0.0 || highest < 0.0, least, 0.0), most};
}

namespace detail {

/// M^-1 A lies in I +- F.
template <class D>
struct Preconditioned {
  Inverse<D> inverse;
  Matrix<D> F;

  explicit Preconditioned(const Mapping<D>& map)
      : inverse(invert(map.A.midpoint, map.margin)),
        F((1.0 + 2.0 * inverse.defect) * (abs(inverse.matrix) * map.A.radius)) {}
};

/// Theorem 4, with the sign of (32) repaired: [a^-2 R^-1 - t I, C; C, Q - t I] is semidefinite,
/// where C +- (N - C) is the hull of the inverses of I +- F, and t the norm of its radius.
template <class D>
Real<D> least_by_eigenvalues(const Mapping<D>& map, const Preconditioned<D>& pre) {
  using T = Real<D>;
  const D n = map.G.rows();
  const Inverse<D> N = invert(identity(n) - pre.F, map.margin);
  // The spectral radius of F is below one iff (I - F) x = 1 has a positive solution.
  const Vector<D> x = N.matrix * Vector<D>(n, {}, 1.0);
  Truth<D> exists = N.regular;
  Vector<D> C(n);
  Matrix<D> radius = N.matrix;
  for (int i = 0; i < n; ++i) {
    exists = exists && x[i] > 0.0;
    const T diagonal = N.matrix(i, i);
    C[i] = diagonal * diagonal / (2.0 * diagonal - 1.0);
    radius(i, i) = diagonal * (diagonal - 1.0) / (2.0 * diagonal - 1.0);
  }
  const T t = spectral_norm(radius);
  const Matrix<D> B = pre.inverse.matrix * map.K;
  const Matrix<D> Z = solve_lower(cholesky(gram(map.G) - t * identity(n)), scale_rows(C, B));
  const T inverse = spectral_norm(join(sqrt(t) * transpose(B), transpose(Z)));
  return select(exists, (1.0 - N.defect - pre.inverse.defect) / inverse, 0.0);
}

/// How far each diagonal entry exceeds the rest of its row.
template <class D>
Vector<D> dominance(const Matrix<D>& S, Real<D> error) {
  const Vector<D> sums = abs(S) * Vector<D>(S.rows(), {}, 1.0);
  return entrywise(sums, [&](int i) { return 2.0 * S(i, i) - (1.0 + error) * sums[i]; });
}

}  // namespace detail

/// Theorems 2 and 4. With Q = G G', R = M^-1 K K' M^-T and r = |F|, (22) says that
/// [Q^-1 - r I, -I; -I, a^2 R - r I] is semidefinite. By Schur's complement that is
/// a^2 R >= r I + G (I - r G'G)^-1 G', so the paper's line search has a closed form in every base.
template <class D>
Stretch<D> stretch_by_eigenvalues(const Mapping<D>& map) {
  const D n = map.G.rows();
  const detail::Preconditioned<D> pre(map);
  const Real<D> r = (1 + n * map.margin) * spectral_norm(pre.F);
  const Matrix<D> P = map.W.matrix * map.A.midpoint;
  const Matrix<D> L = cholesky(identity(n) - gram(sqrt(r) * transpose(map.G)));
  const Matrix<D> Z = solve_lower(L, transpose(P * map.G));
  const Real<D> most = spectral_norm(join(sqrt(r) * P, transpose(Z)));
  return {detail::least_by_eigenvalues(map, pre),
          select(pre.inverse.regular, most * (1.0 + map.W.defect), kInf)};
}

/// Gershgorin's circles, (24). They need Q <= I, and those of (33) need Q >= I, so an outer bound
/// found this way never has an inner set beside it.
template <class D>
Stretch<D> stretch_by_circles(const Mapping<D>& map) {
  using T = Real<D>;
  const D n = map.G.rows();
  const detail::Preconditioned<D> pre(map);
  const Inverse<D> whitening = invert(map.G, map.margin);
  const T error = 4.0 * (pre.inverse.defect + whitening.defect + map.W.defect);
  const Vector<D> ones(n, {}, 1.0), rows = pre.F * ones, cols = transposed_times(pre.F, ones);
  const Vector<D> first = detail::dominance(gram(transpose(whitening.matrix)), error);
  const Vector<D> second = detail::dominance(gram(pre.inverse.matrix * map.K), error);
  Truth<D> exists = pre.inverse.regular && whitening.regular;
  T most = 0.0;
  for (int i = 0; i < n; ++i) {
    exists = exists && first[i] >= 1.0 + cols[i] && second[i] > 0.0;
    most = max(most, sqrt(1.0 + rows[i]) / sqrt(second[i]));
  }
  return {0.0, select(exists, most, kInf)};
}

}  // namespace ellipsa
