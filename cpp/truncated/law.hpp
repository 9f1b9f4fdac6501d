// A Gaussian truncated to an ellipsoid (Cozman and Krotkov, "Truncated Gaussians as Tolerance
// Sets"), kept as a law on the unit ball and the affine map that carries it into place.
//
// These natural parameters also hold the uniform, exponential and U-shaped laws that have no parent
// Gaussian, and which matching moments often gives.
#pragma once

#include "quadform/whitening.hpp"
#include "truncated/ball.hpp"

namespace ellipsa {

/// x = carrier.center + carrier.factor turn' u, where u follows `ball`.
template <class D>
struct Law {
  Ellipsoid<D> carrier;  ///< the support, or its section by the plane of a singular parent
  Matrix<D> turn;        ///< orthonormal rows, then a zero row for each pinned coordinate
  BallLaw<D> ball;

  D dim() const { return carrier.dim(); }
  Matrix<D> frame() const { return carrier.factor * transpose(turn); }
  Vector<D> place(const Vector<D>& u) const {
    return carrier.center + carrier.factor * transposed_times(turn, u);
  }
};

template <class D>
[[gnu::noinline]] Law<D> select(Truth<D> mask, const Law<D>& yes, const Law<D>& no) {
  return {select(mask, yes.carrier, no.carrier),
          select(mask, yes.turn, no.turn),
          {select(mask, yes.ball.a, no.ball.a), select(mask, yes.ball.b, no.ball.b)}};
}

/// The law of carrier.center + frame u, where frame frame' is the carrier's shape matrix.
template <class D>
[[gnu::noinline]] Law<D> framed(const Ellipsoid<D>& carrier, const Matrix<D>& frame,
                                const BallLaw<D>& ball) {
  const Vector<D> zeros(carrier.dim(), {}, 0.0);
  return {carrier, transpose(whiten(carrier.factor, frame, zeros).coordinates), ball};
}

/// A point of E that rounding may have carried outside, moved towards the center until it is not.
template <class D>
Vector<D> settle_inside(const Ellipsoid<D>& E, const Vector<D>& point) {
  constexpr int kDoublings = 40;  // the last reaches the center
  Vector<D> x = point;
  for (int k = -kDoublings; k <= 0; ++k) {
    const Vector<D> u = whiten_point(E, x).coordinates;
    const Truth<D> outside = dot(u, u) > 1 + kBoundarySlack;
    if (!any(outside)) break;
    x = select(outside, E.center + (1 - std::ldexp(1.0, k)) * (point - E.center), x);
  }
  return x;
}

template <class D>
struct Restricted {
  Law<D> law;
  Truth<D> in_plane;  ///< the Gaussian lies in the plane of the support, if that is flat
  Truth<D> meets;     ///< the plane of the Gaussian, if that is singular, meets the support
  Truth<D> in_range;
  Truth<D> unresolved;  ///< see `is_unresolved`
};

/// N(mean, root root') on a support, for a standard factor `root`. Deviations up to `least`, in
/// units of the support, count as zero. A Gaussian that misses gives the point nearest its plane.
template <class D>
[[gnu::noinline]] Restricted<D> restrict_gaussian(const Ellipsoid<D>& support,
                                                  const Vector<D>& mean, const Matrix<D>& root,
                                                  double least = 0) {
  using T = Real<D>;
  constexpr double kLargestParameter = 1e300;
  const D n = support.dim();
  const Vector<D> zeros(n, {}, 0.0);
  const Whitening<D> whitening(support, root);
  const auto offset = whitening.of_point(mean);
  auto spread = whitening.of(root);
  const Truth<D> unresolved = is_unresolved(offset.coordinates, spread.coordinates);
  Law<D> law = {support, identity(n), {zeros, zeros}};
  const Truth<D> singular = is_flat(root) || is_flat(support.factor);
  if (any(singular)) compress_rows(spread.coordinates, law.turn, singular);
  const auto [sigma, converged] = orthogonalize_rows(spread.coordinates, law.turn);
  const Vector<D> o = law.turn * offset.coordinates;
  law.turn = whitening.on_standard_axes(law.turn);

  // The pinned coordinates leave a smaller ball to the others.
  const Vector<D> fixed = entrywise(o, [&](int i) { return select(sigma[i] <= least, o[i], 0.0); });
  const T room = 1.0 - dot(fixed, fixed), radius = sqrt(max(room, 0.0));
  Vector<D> kept(n);
  Truth<D> cut = false, in_range = converged;
  for (int i = 0; i < n; ++i) {
    const Truth<D> pinned = sigma[i] <= least || room <= 0.0;
    const T d = radius / sigma[i], b = d * (o[i] / sigma[i]);
    law.ball.a[i] = select(pinned, kInf, d * d);
    law.ball.b[i] = select(pinned, 0.0, b);
    kept[i] = select(pinned, 0.0, radius);
    cut = cut || pinned;
    in_range = in_range && is_finite(sigma[i]) &&
               (pinned || (d * d < kLargestParameter && abs(b) < kLargestParameter));
  }
  if (any(cut)) {
    const Matrix<D> frame = support.factor * transpose(scale_rows(kept, law.turn));
    const Vector<D> center = law.place((1.0 / max(norm(fixed), 1.0)) * fixed);
    // A coordinate in which the Gaussian has no spread is its mean, with no rounding.
    const Vector<D> moves = entrywise(o, [&](int i) {
      return select(max_abs(root.row(i), n) > 0.0 || room < -kBoundarySlack, 1.0, 0.0);
    });
    const Matrix<D> exact = scale_rows(moves, frame);
    const Ellipsoid<D> section = {
        entrywise(o, [&](int i) { return select(moves[i] > 0.0, center[i], mean[i]); }),
        standard_factor(exact, radius * row_norms(support.factor))};
    law = select(cut, framed(section, exact, law.ball), law);
  }
  return {law, offset.in_range && spread.in_range, room >= -kBoundarySlack, in_range, unresolved};
}

template <class D>
struct Gaussian {
  Vector<D> mean;
  Matrix<D> root;  ///< any square factor of the covariance
};

template <class D>
[[gnu::noinline]] Matrix<D> root_of(const Matrix<D>& cov) {
  return factor_semidefinite(cov, diagonal_roots(cov)).factor;
}

/// The Gaussian with the moments of a law, given those on the ball.
template <class D>
Gaussian<D> placed(const Law<D>& law, const BallMoments<D>& moments) {
  return {law.place(moments.mean), law.frame() * root_of(moments.cov)};
}

template <class D>
Truth<D> has_parent(const BallLaw<D>& ball) {
  Truth<D> positive = true;
  for (int i = 0; i < ball.a.rows(); ++i) positive = positive && ball.a[i] > 0.0;
  return positive;
}

template <class D>
Gaussian<D> parent_of(const Law<D>& law) {
  const Vector<D>& a = law.ball.a;
  const Vector<D>& b = law.ball.b;
  const Vector<D> sd = entrywise(a, [&](int i) { return 1.0 / sqrt(a[i]); });
  return {law.place(entrywise(a, [&](int i) { return b[i] / a[i]; })),
          law.carrier.factor * transpose(scale_rows(sd, law.turn))};
}

/// The logarithm of the factor by which a standard factor stretches volume within its plane.
template <class D>
Real<D> log_stretch(const Matrix<D>& F) {
  const Matrix<D> L = any(is_flat(F)) ? select(is_flat(F), triangularize(transpose(F)), F) : F;
  Real<D> sum = 0.0;
  for (int i = 0; i < F.rows(); ++i) sum += select(L(i, i) > 0.0, log(L(i, i)), 0.0);
  return sum;
}

}  // namespace ellipsa
