// Bayes' rule for z = H x + v, where the noise v is a truncated Gaussian.
//
// The posterior is the product of two exponentials of quadratics, on the intersection of the
// prior's support with a cylinder. The product is exact, and the intersection has an outer bound.
#pragma once

#include "sets/cut.hpp"
#include "sets/fusion.hpp"
#include "truncated/law.hpp"

namespace ellipsa {

/// The density of `ball` at offset + map u, as a function of u and without its truncation.
template <class D>
struct Exponent {
  BallLaw<D> ball;
  Vector<D> offset;
  Matrix<D> map;
};

/// The density of a law at point + map u.
template <class D>
[[gnu::noinline]] Exponent<D> pull_back(const Law<D>& law, const Vector<D>& point,
                                        const Matrix<D>& map) {
  const Vector<D> zeros(law.dim(), {}, 0.0);
  return {law.ball, law.turn * whiten_point(law.carrier, point).coordinates,
          law.turn * whiten(law.carrier.factor, map, zeros).coordinates};
}

template <class D>
struct Multiplied {
  Law<D> law;
  Truth<D> in_range;
};

/// The law on `carrier` whose density, in the carrier's coordinates u, is a product of two.
template <class D>
[[gnu::noinline]] Multiplied<D> multiply(const Ellipsoid<D>& carrier, const Exponent<D>& first,
                                         const Exponent<D>& second) {
  using T = Real<D>;
  // Dependent rows shrink in Jacobi's method until they underflow against the others.
  constexpr double kVanished = 1e-140;
  const D n = carrier.dim();
  // The curvature is P P' - N N'. The slope is `slope` + P pull: what a narrow factor adds stays in
  // the form of least squares, where its rounding does not swamp the wide directions.
  const Joined<D, D> both = {first.map.rows(), second.map.rows()};
  Matrix<D, Joined<D, D>> P(n, both), N(n, both);
  Vector<Joined<D, D>> pull(both);
  Vector<D> slope(n, {}, 0.0);
  int k = 0;
  for (const Exponent<D>* factor : {&first, &second}) {
    for (int j = 0; j < factor->map.rows(); ++j, ++k) {
      const T a = select(factor->ball.pinned(j), 0.0, factor->ball.a[j]), root = sqrt(abs(a));
      const T g = mul_add(-a, factor->offset[j], factor->ball.b[j]);
      pull[k] = select(a >= 1.0, g / root, 0.0);
      add_multiple(slope.data(), select(a >= 1.0, 0.0, g), factor->map.row(j), n);
      for (int i = 0; i < n; ++i) {
        P(i, k) = select(a > 0.0, root * factor->map(j, i), 0.0);
        N(i, k) = select(a < 0.0, root * factor->map(j, i), 0.0);
      }
    }
  }
  const Vector<D> live =
      entrywise(slope, [&](int i) { return select(has_column(carrier.factor, i), 1.0, 0.0); });
  const T shift = 2.0 * dot(N, N);
  Matrix<D> rest(n, n, 0.0), turn = identity(n);
  if (any(shift > 0.0)) {
    const Matrix<D> root = scale_rows(live, cholesky(shift * identity(n) - gram(N)));
    rest = select(shift > 0.0, root, rest);
  }
  auto G = join(P, rest);
  const auto [sigma, converged] = orthogonalize_rows(G, turn);

  Law<D> law = {carrier, scale_rows(live, turn), {sigma, turn * slope}};
  Truth<D> in_range = converged;
  const T least = kVanished * min(max_abs(sigma), 1e100);
  for (int i = 0; i < n; ++i) {
    const T a = select(sigma[i] > least, mul_add(sigma[i], sigma[i], -shift), -shift);
    const T b = law.ball.b[i] + dot(G.row(i), pull.data(), both);
    in_range = in_range && is_finite(sigma[i]) && is_finite(a) && is_finite(b);
    law.ball.a[i] = select(live[i] > 0.0, a, kInf);
    law.ball.b[i] = select(live[i] > 0.0, b, 0.0);
  }
  return {law, in_range};
}

/// The largest size of each coordinate.
template <class D>
Vector<D> extent(const Ellipsoid<D>& E) {
  return abs(E.center) + row_norms(E.factor);
}

/// The constraint that H x lies in `allowed`. Rows that were not measured are zero in both.
template <class D>
struct Constraint {
  Matrix<D> H;
  Ellipsoid<D> allowed;
  Real<D> count;  ///< of the rows that were measured
};

/// Cuts with the faces of a cube around the allowed set, in coordinates in which that is a ball.
template <class D>
[[gnu::noinline]] Narrowed<D> cut_with_cube(const Ellipsoid<D>& E, const Constraint<D>& constraint,
                                            bool tighten, double margin) {
  const Matrix<D>& H = constraint.H;
  const auto& [center, factor] = constraint.allowed;
  // Any matrix here would give true strips, so only the rounding of the products counts.
  const Matrix<D> K = solve_lower(SquareRoot(factor).L, identity(H.rows()));
  const Vector<D> size = abs(H) * extent(E) + extent(constraint.allowed);
  const Vector<D> values = K * center, widths = row_norms(K * factor) + margin * (abs(K) * size);
  const Matrix<D> rows = K * H;
  Cutter<D> cutter(E, tighten, margin);
  Vector<D> row(E.dim());
  for (int i = 0; i < H.rows(); ++i) {
    std::copy_n(rows.row(i), row.size(), row.data());
    cutter.cut(row, values[i] - widths[i], values[i] + widths[i]);
  }
  return cutter.result();
}

/// The tighter bound at hand: the least ellipsoid around a strip, or else the fusion.
template <class D>
[[gnu::noinline]] Narrowed<D> narrow(const Ellipsoid<D>& E, const Constraint<D>& constraint,
                                     double margin) {
  const Truth<D> strip = constraint.count <= 1.0;
  if (all(strip)) return cut_with_cube(E, constraint, true, margin);
  Narrowed<D> fused = outer_intersection(E, constraint.H, constraint.allowed, margin);
  if (!any(strip)) return fused;
  const Narrowed<D> cut = cut_with_cube(E, constraint, true, margin);
  return {select(strip, cut.ellipsoid, fused.ellipsoid),
          choose(strip, cut.consistent, fused.consistent), choose(strip, cut.kept, fused.kept)};
}

template <class D>
struct Posterior {
  Law<D> law;  ///< the prior where not consistent
  Truth<D> consistent, in_range;
};

template <class D>
Posterior<D> bayes_update(const Law<D>& prior, const Vector<D>& z, const Matrix<D>& H,
                          const Law<D>& noise) {
  const Constraint<D> constraint = {
      H, {z - noise.carrier.center, noise.carrier.factor}, static_cast<double>(H.rows())};
  Narrowed<D> bound =
      narrow(prior.carrier, constraint, rounding_margin(std::max<int>(H.rows(), H.cols())));
  // Outward rounding would thicken a flat posterior, and spread it where neither factor is defined.
  const Truth<D> flat = is_flat(prior.carrier.factor) || is_flat(noise.carrier.factor);
  if (any(flat)) {
    const Narrowed<D> exact = narrow(prior.carrier, constraint, 0);
    bound.ellipsoid = select(flat, exact.ellipsoid, bound.ellipsoid);
  }
  const auto& [center, factor] = bound.ellipsoid;
  const auto [law, in_range] = multiply(bound.ellipsoid, pull_back(prior, center, factor),
                                        pull_back(noise, z - H * center, -1.0 * (H * factor)));
  return {select(bound.consistent, law, prior), bound.consistent, in_range || !bound.consistent};
}

}  // namespace ellipsa
