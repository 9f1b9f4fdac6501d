// The nearest point of an ellipsoid, and whether one ellipsoid lies in another.
#pragma once

#include "sets/ellipsoid.hpp"
#include "sets/secular.hpp"

namespace ellipsa {

template <class D>
struct Nearest {
  Vector<D> point;
  Real<D> distance;
  Truth<D> converged;
};

template <class D>
Nearest<D> nearest(const Ellipsoid<D>& E, const Axes<D>& axes, const Vector<D>& point) {
  using T = Real<D>;
  const Vector<D> y = axes.directions * (point - E.center);
  const T unit = inverse_power_of_two(axes.lengths[0]);
  const Vector<D> s = unit * axes.lengths;
  // From this many lengths away, only the direction counts.
  const T far = min(unit, 0x1p500 * inverse_power_of_two(max_abs(y)));
  const Vector<D> a = scale_rows(s, s);
  const auto [u, multiplier, converged] = maximize_on_ball(a, scale_rows(s, far * y));
  const Vector<D> gap = entrywise(
      y, [&, l = multiplier](int i) { return select(a[i] > 0.0, l / (a[i] + l), 1.0) * y[i]; });

  Vector<D> along = scale_rows(axes.lengths, u);
  Vector<D> foot = E.center + transposed_times(axes.directions, along);
  const Truth<D> spilled = !contains(E, foot, Thickness::kOfRounding);
  if (any(spilled)) {
    // Rounding left it outside a thin or distant ellipsoid: step back by as much along each axis.
    const Vector<D> noise =
        noise_level(E.dim()) * (abs(axes.directions) * (abs(E.center) + row_norms(E.factor)));
    along = entrywise(
        along, [&](int i) { return copysign(max(abs(along[i]) - noise[i], 0.0), along[i]); });
    foot = select(spilled, E.center + transposed_times(axes.directions, along), foot);
  }
  const Truth<D> inside = contains(E, point, Thickness::kOfRounding);
  return {select(inside, point, foot), select(inside, 0.0, norm(gap)), converged && axes.converged};
}

template <class D>
struct Verdict {
  Truth<D> holds, converged;
};

/// Whether the point of `inner` that is farthest in the gauge of `outer` lies in it.
template <class D>
Verdict<D> encloses(const Ellipsoid<D>& outer, const Ellipsoid<D>& inner) {
  auto [d, centered] = whiten_point(outer, inner.center);
  auto [A, aligned] = whiten(outer.factor, inner.factor, Vector<D>(outer.dim(), {}, 0.0));
  const Truth<D> possible =
      centered && aligned && max_abs(A) < 2.0 && max_abs(d) < 2.0 && all_finite(A) && all_finite(d);
  const Truth<D> singular = is_flat(outer.factor) || is_flat(inner.factor);
  if (any(singular)) compress_rows(A, d, singular);
  const auto [sigma, rotated] = orthogonalize_rows(A, d);
  const auto farthest = maximize_on_ball(-1.0 * scale_rows(sigma, sigma), scale_rows(sigma, d));
  const Vector<D> reach = d + scale_rows(sigma, farthest.u);
  // Whitening a thin ellipsoid by itself rounds by more than the slack.
  const Truth<D> same =
      max_abs(outer.center - inner.center) == 0.0 && max_abs(outer.factor - inner.factor) == 0.0;
  return {same || (possible && dot(reach, reach) <= 1 + kBoundarySlack),
          !possible || (rotated && farthest.converged)};
}

}  // namespace ellipsa
