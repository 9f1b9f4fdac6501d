// Whether two ellipsoids meet.
//
// With d the offset of their centers, they touch once both are scaled by s, where
//   s^2 = max over 0 < l < 1 of f(l),   f(l) = d' (Qa/l + Qb/(1 - l))^-1 d,   and f is concave.
// Each l also splits d into a point of either ellipsoid, with squared gauges ga and gb. Then
// f <= s^2 <= max(ga, gb) and f' = ga - gb, so most pairs are decided long before the maximum.
#pragma once

#include "linalg/solvers.hpp"
#include "sets/enclose.hpp"
#include "sets/pencil.hpp"

namespace ellipsa {

inline constexpr double kTouching = 1 + 2 * kBoundarySlack;

/// Seeks the greatest f by bisection, for the factors A and B, in the `open` lanes. It ends at a
/// common point, or where `shows(root, v)` holds for the root of the weighted sum and v = L^-1 d.
/// `noise` gives that root the floors of A's rows.
template <class R, class C, class K, class Shows>
Truth<R> is_shown_apart(const Matrix<R, C>& A, const Matrix<R, K>& B, const Vector<R>& d,
                        const Vector<R>& noise, Truth<R> open, const Shows& shows) {
  using T = Real<R>;
  constexpr double kRange = 40;  // of log(l/(1 - l)): beyond it, f is flat to rounding
  constexpr int kSteps = 32;     // f is then within 2^-52 of its maximum
  const int first = A.cols();
  Truth<R> apart = false;
  T log_ratio = 0.0, step = kRange / 2;
  for (int k = 0; k < kSteps && any(open); ++k, step *= 0.5) {
    const T ratio = exp_in_range(log_ratio), wa = 1.0 + 1.0 / ratio, wb = 1.0 + ratio;
    const Vector<R> floors = sqrt(wa) * noise;
    const SquareRoot root(join(sqrt(wa) * A, sqrt(wb) * B), &floors);
    const Vector<R> v = solve_lower(root.L, d);
    const auto xi = root.shortest(v);
    const T ga = wa * dot(xi.data(), xi.data(), first);
    const T gb = wb * dot(xi.data() + first, xi.data() + first, B.cols());
    apart = apart || (open && shows(root, v));
    open = open && !apart && max(ga, gb) > kTouching;
    log_ratio += select(ga > gb, step, -step);
  }
  return apart;
}

/// From the factors: right for any shapes, to the slack of the boundary. `flat` is that of `Span`.
template <class D>
[[gnu::noinline]] Truth<D> intersects_carefully(const Ellipsoid<D>& a, const Ellipsoid<D>& b,
                                                const Vector<D>& flat, Truth<D> open) {
  const auto pencil = balance(a.factor, b.factor, flat);
  const auto [d, in_range] = pencil.span.locate(b.center - a.center, abs(a.center) + abs(b.center));
  const auto beyond = [](const auto& /*root*/, const Vector<D>& v) {
    return !(dot(v, v) <= kTouching);
  };
  return in_range && !is_shown_apart(pencil.A, pencil.B, d, Vector<D>(a.dim(), {}, 0.0),
                                     open && in_range, beyond);
}

/// A box with room for all the slack of `intersects`, which no pair meets whose boxes do not.
template <class D>
Box<D> loose_box(const Ellipsoid<D>& E) {
  const int n = E.dim();
  const Vector<D> reach = Real<D>(1 + 64 * flat_thickness(n)) * row_norms(E.factor) +
                          Real<D>(16 * noise_level(n)) * abs(E.center);
  return {entrywise(reach, [&](int i) { return max(E.center[i] - reach[i], -kHuge); }),
          entrywise(reach, [&](int i) { return min(E.center[i] + reach[i], kHuge); })};
}

template <class D>
[[gnu::noinline]] Truth<D> intersects_in_doubt(const Ellipsoid<D>& a, const Ellipsoid<D>& b,
                                               Truth<D> open) {
  open = open && !is_empty(intersect(loose_box(a), loose_box(b)));
  if (!any(open)) return false;
  return open && intersects_carefully(a, b, flat_widths(a.factor) + flat_widths(b.factor), open);
}

template <class D>
Truth<D> intersects(const Ellipsoid<D>& a, const Ellipsoid<D>& b, Truth<D> active = true) {
  using T = Real<D>;
  // Newton's method on the shape matrices decides what is clear by a margin far above its rounding.
  constexpr double kMargin = 1e-6, kMostGrowth = 1e7;
  constexpr int kMostSteps = 8;
  const D n = a.dim();
  const Matrix<D> Qa = gram(a.factor), Qb = gram(b.factor);
  const Vector<D> d = b.center - a.center;
  // The best l is a's share of the reach along the best normal, and d is a guess of that normal.
  const Vector<D> normal = inverse_power_of_two(max_abs(d)) * d;
  const T reach_a = sqrt(abs(dot(normal, Qa * normal)));
  const T reach_b = sqrt(abs(dot(normal, Qb * normal)));
  T l = clamp(reach_a / (reach_a + reach_b), 1e-9, 1 - 1e-9);

  Truth<D> meet = false, open = active, trusted = true;
  for (int step = 0; step < kMostSteps; ++step) {
    // S is l (1 - l) times Qa/l + Qb/(1 - l), which spares the divisions.
    const T rest = 1.0 - l;
    const Matrix<D> S = entrywise(Qa, [&](int i) { return mul_add(rest, Qa[i], l * Qb[i]); });
    const Definite<D> solver(S);
    const Vector<D> x = solver.finish(solver.reduce(d)), ya = Qa * x, yb = Qb * x;
    const T form = dot(d, x), f = l * rest * form;
    const T ga = square(rest) * dot(ya, x), gb = square(l) * dot(yb, x);
    T growth = 0.0;
    for (int i = 0; i < n; ++i) growth = mul_add(x[i] * S(i, i), x[i], growth);
    trusted = trusted && solver.regular() && growth <= kMostGrowth * form && form < kHuge;
    const Truth<D> inside = open && trusted && ga < 1 - kMargin && gb < 1 - kMargin;
    meet = meet || inside;
    open = open && !inside && !(trusted && f > 1 + kMargin);
    if (!any(open && trusted)) break;
    const T curvature = 2.0 * solver.product(solver.reduce(ya), solver.reduce(yb));
    l = clamp(l + (ga - gb) / max(curvature, kTiny), 0.1 * l, min(mul_add(0.1, l, 0.9), 1 - 1e-9));
  }
  return any(open) ? meet || intersects_in_doubt(a, b, open) : meet;
}

}  // namespace ellipsa
