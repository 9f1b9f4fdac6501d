// An outer bound of {x in a : H x in b}: the intersection with an ellipsoid or with a cylinder.
//
// With u and v the coordinates of x in a and of H x in b, every 0 < t < 1 gives the bound
//   (1 - t) |u|^2 + t |v|^2 <= 1,
// and t is chosen for the least volume. Either operand may be flat.
#pragma once

#include "sets/overlap.hpp"
#include "sets/sum.hpp"

namespace ellipsa {

namespace detail {

/// The range of log(t/(1 - t)). At its ends the bound is within 1e-13 of its limit.
inline constexpr double kFusionRange = 30;

/// The log(t/(1 - t)) of least volume within the plane of the result.
template <class M>
Real<M> weight_of_fusion(const Spectrum<M>& spectrum, Real<M> rank) {
  using T = Real<M>;
  constexpr int kBisections = 9, kSecants = 6;
  const Vector<M>& a = spectrum.a;
  const Vector<M>& b = spectrum.b;
  const Vector<M>& e = spectrum.e;
  for (int i = 0; i < a.rows(); ++i) rank -= select(b[i] == 0.0 && a[i] > 0.5, 1.0, 0.0);
  // The slope of the log volume, times a positive factor.
  const auto slope = [&](T log_ratio) {
    const T ratio = exp_in_range(log_ratio), rest = 1.0 / (1.0 + ratio), t = ratio * rest;
    T level = 1.0, fall = 0.0, shrinkage = 0.0;
    for (int i = 0; i < a.rows(); ++i) {
      const T inverse = 1.0 / max(mul_add(ratio, a[i], b[i]), kTiny), share = e[i] * inverse;
      level = mul_add(-t, share, level);
      fall = mul_add(share, (b[i] * rest - a[i] * ratio * t) * inverse, fall);
      shrinkage += select(b[i] > 0.0, a[i] * inverse, 0.0);
    }
    return rank * (level - fall) - level * shrinkage * (1.0 + ratio);
  };
  T low = -kFusionRange, high = kFusionRange, at_low = slope(low), at_high = slope(high);
  const Truth<M> first = at_low >= 0.0, last = at_high <= 0.0;
  T x = 0.0, previous = low, at_previous = at_low;
  for (int step = 0; step < kBisections + kSecants; ++step) {
    const T at_x = slope(x);
    low = select(at_x < 0.0, x, low);
    high = select(at_x < 0.0, high, x);
    const T secant =
        select(at_x == at_previous, x, x - at_x * (x - previous) / (at_x - at_previous));
    previous = x;
    at_previous = at_x;
    x = step < kBisections ? 0.5 * (low + high) : clamp(secant, low, high);
  }
  return select(first, -kFusionRange, select(last, kFusionRange, x));
}

}  // namespace detail

template <class D, class M>
Narrowed<D> outer_intersection(const Ellipsoid<D>& a, const Matrix<M, D>& H, const Ellipsoid<M>& b,
                               double margin = 0) {
  using T = Real<D>;
  const D n = a.dim();
  const M m = b.dim();
  const Vector<D> reach = row_norms(a.factor);
  const Vector<M> reach_b = row_norms(b.factor), scales = abs(H) * reach + reach_b;
  const Vector<M> origin = abs(H) * abs(a.center) + abs(b.center);
  const Matrix<D> F = widen_operand(a.factor, reach, margin);
  const auto pencil = balance(H * F, widen_operand(b.factor, reach_b, margin), scales);
  const auto [e, in_range] = whiten(pencil.common, b.center - H * a.center, origin);

  // The rounding of the constraint, as a box in the balanced coordinates.
  const Vector<M> zeros(m, {}, 0.0);
  const Vector<M> noise = rounding_margin(std::max<int>(n, m)) * (origin + scales);
  const Matrix<M> box = whiten(pencil.common, scale_rows(noise, identity(m)), zeros).coordinates;
  const Vector<M> ones(m, {}, 1.0);
  const T doubt = norm(abs(box) * ones);
  // The sum of the two balanced sets holds the unit ball, so the box adds at most that to its size.
  const Truth<D> consistent =
      in_range &&
      intersects(Ellipsoid<M>{zeros, triangularize(pencil.A)},
                 Ellipsoid<M>{(1.0 / mul_add(2.0, doubt, 1.0)) * e, pencil.B}, in_range);

  const Truth<D> flat = is_flat(b.factor);
  const T log_ratio = detail::weight_of_fusion(spectrum(pencil, e, flat), rank_of(a.factor));
  const Truth<D> kept = !consistent || (!flat && log_ratio == -detail::kFusionRange);
  if (all(kept)) return {a, consistent, kept};

  // In xi = (sqrt(1 - t) u, sqrt(t) v) the bound is the unit ball, cut by the plane G xi = e.
  const T ratio = exp_in_range(log_ratio), wa = sqrt(1.0 + ratio), wb = sqrt(1.0 + 1.0 / ratio);
  const SquareRoot root(join(wa * pencil.A, wb * pencil.B));
  const Vector<M> v = solve_lower(root.L, e);
  auto section = join(wa * F, Matrix<D, M>(n, m, 0.0));
  const Vector<D> center = a.center + section * root.shortest(v);
  Matrix<D, M> gain(n, m, 0.0);
  for (int pass = 0; pass < 2; ++pass) {  // the second removes what the first left by rounding
    for (int j = 0; j < m; ++j) {
      for (int i = 0; i < n; ++i) {
        const T along = dot(section.row(i), root.O.row(j), section.cols());
        add_multiple(section.row(i), -along, root.O.row(j), section.cols());
        gain(i, j) += along;
      }
    }
  }
  if (margin == 0) {
    const T radius = sqrt(max(1.0 - dot(v, v), 0.0));
    const Matrix<D> factor = radius * standard_factor(section, reach + row_norms(section));
    return {select(kept, a, {center, factor}), consistent, kept};
  }
  const Matrix<M> slip = solve_lower(root.L, box);
  const T distance = max(norm(v) - norm(abs(slip) * ones), 0.0);
  section = sqrt(max(1.0 - distance * distance, 0.0) + margin) * section;
  const Vector<D> slack = abs(gain * slip) * ones + rounding_of_center(center, reach, margin);
  // An axis that the section has lost takes the scale that the others have kept.
  Vector<D> size = row_norms(section);
  const T kept_share = max_abs(scale_rows(inverses(reach), size));
  size = entrywise(
      size, [&](int i) { return select(flat, max(size[i], kept_share * reach[i]), size[i]); });
  return {select(kept, a, {center, widen(section, size, slack, margin)}), consistent, kept};
}

}  // namespace ellipsa
