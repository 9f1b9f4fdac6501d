// An outer bound of {x in a : H x in b}: the intersection with an ellipsoid or with a cylinder.
//
// With u and v the coordinates of x in a and of H x in b, every 0 < t < 1 gives the bound
//   (1 - t) |u|^2 + t |v|^2 <= 1,
// and t is chosen for the least volume. Either operand may be flat.
#pragma once

#include "sets/link.hpp"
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

/// How thick a flat operand with these `flat_widths` is, once widened, in the balanced coordinates.
template <class M>
Real<M> thickness_in(const Span<M>& span, const Vector<M>& flat, double margin) {
  if (!any(max_abs(flat) > 0.0)) return 0.0;
  return std::sqrt(flat.rows() * margin) *
         max_abs(span.coordinates(scale_rows(flat, identity(flat.rows()))));
}

/// A large weight magnifies the rounding of its operand, and the thickness of one that was flat.
/// This stops it where that costs more than it gains: a thickness d then grows to sqrt(d).
template <class M>
Real<M> tempered(Real<M> log_ratio, const Spectrum<M>& spectrum, Real<M> thickness_a,
                 Real<M> thickness_b) {
  using T = Real<M>;
  constexpr double kThickened = 16, kAlwaysWorthIt = 7;
  const auto limit = [](T thickness) {
    if (!any(thickness > 0.0)) return T(kFusionRange);
    return select(thickness > 0.0, clamp(-log(max(thickness, kTiny)), 0.0, kThickened),
                  kFusionRange);
  };
  T least = 1.0;  // the squared thinnest axis of b, where a is round
  for (int i = 0; i < spectrum.b.rows(); ++i) {
    least = select(spectrum.b[i] > kTiny, min(least, spectrum.b[i]), least);
  }
  const T most = max(log(sqrt(least) / (64 * kEps)), kAlwaysWorthIt);
  return clamp(log_ratio, -limit(thickness_b), min(most, limit(thickness_a)));
}

/// In xi = (u/a, v/b) the bound is the unit ball.
template <class T>
struct FusionWeights {
  explicit FusionWeights(T log_ratio) {
    const T ratio = exp_in_range(log_ratio);
    a = sqrt(1.0 + ratio);
    b = sqrt(1.0 + 1.0 / ratio);
  }
  T a, b;
};

/// The bound in exact arithmetic, which stays flat: that ball, cut by the plane of the link.
template <class D, class M>
[[gnu::noinline]] Ellipsoid<D> fuse_exactly(const Ellipsoid<D>& a, const Pencil<M, D, M>& pencil,
                                            const Vector<M>& e, FusionWeights<Real<D>> w) {
  const SquareRoot root(join(w.a * pencil.A, w.b * pencil.B));
  const Vector<M> v = solve_lower(root.L, e);
  auto section = join(w.a * a.factor, Matrix<D, M>(a.dim(), e.rows(), 0.0));
  const Vector<D> center = a.center + section * root.shortest(v);
  root.project_out(section);
  return {center, sqrt(max(1.0 - dot(v, v), 0.0)) *
                      standard_factor(section, row_norms(a.factor) + row_norms(section))};
}

/// The bound that holds in floating point. Every point of the set is ca + S xi, with |xi| <= 1 and
/// W xi = e. So for any gain K and multipliers l, with M = S - K W and p = W'l,
///   x = ca + K e + M p + M (xi - p),   |xi - p|^2 <= 1 - 2 l'e + p'p.
/// Errors in K and l cost tightness only, and the weights cancel against xi in the rounding of the
/// products. A negative level proves the set empty.
template <class D, class M>
[[gnu::noinline]] Narrowed<D> fuse_certified(const Ellipsoid<D>& a, const Link<D, M>& link,
                                             FusionWeights<Real<D>> w, Truth<D> b_flat,
                                             double margin) {
  using T = Real<D>;
  const auto W = join(w.a * link.A, w.b * link.G);
  const Vector<M> floors = w.a * link.noise;
  const SquareRoot root(W, &floors);
  const auto S = join(w.a * a.factor, Matrix<D, M>(a.dim(), W.rows(), 0.0));
  auto spread = S;
  Matrix<D, M> K = root.project_out(spread);
  for (int i = 0; i < a.dim(); ++i) {  // by substitution: an explicit inverse loses the tightness
    const Vector<M> row = root.finish(entrywise(floors, [&](int j) { return K(i, j); }));
    std::copy_n(row.data(), row.size(), K.row(i));
  }
  spread = S - K * W;
  const Vector<M> l = root.finish(root.independent(solve_lower(root.L, link.offset)));
  const auto p = transposed_times(W, l);
  const T sum = 1.0 + dot(p, p);
  const T level = mul_add(margin, mul_add(2.0, dot(abs(l), link.size), sum),
                          mul_add(-2.0, dot(l, link.offset), sum));

  const Vector<D> center = a.center + (K * link.offset + spread * p), reach = row_norms(a.factor);
  const Vector<D> slack = rounding_of_center(a.center, reach, margin) +
                          margin * (abs(K) * link.size + abs(spread) * abs(p));
  spread = sqrt(max(level, 0.0)) * spread;
  const Vector<D> lost(a.dim(), {}, select(b_flat, 1.0, 0.0));
  const Matrix<D> factor =
      widen(spread, scales_after_narrowing(row_norms(spread), reach, slack, lost), slack, margin);
  // Where rounding has eaten the gain, the operand is the better bound.
  const Vector<D> widths = row_norms(factor);
  Truth<D> gains = false;
  for (int i = 0; i < a.dim(); ++i)
    gains = gains || widths[i] < reach[i] || factor(i, i) < a.factor(i, i);
  return {{center, factor}, !(level < 0.0), !(gains && all_finite(factor) && all_finite(center))};
}

}  // namespace detail

template <class D, class M>
Narrowed<D> outer_intersection(const Ellipsoid<D>& a, const Matrix<M, D>& H, const Ellipsoid<M>& b,
                               double margin = 0) {
  const M m = b.dim();
  const Vector<D> reach = row_norms(a.factor);
  const Vector<M> reach_b = row_norms(b.factor), mapped = abs(H) * reach;
  const Vector<M> origin = abs(H) * abs(a.center) + abs(b.center);
  const Ellipsoid<D> wide = {a.center, widen_operand(a.factor, reach, margin)};
  const Link<D, M> link = {
      H * wide.factor, widen_operand(b.factor, reach_b, margin), b.center - H * a.center,
      4 * noise_level(std::max<int>(a.dim(), m)) * mapped, origin + mapped + reach_b};

  // The weight comes from the operands as they were declared, within their common plane.
  const Truth<D> a_flat = is_flat(a.factor), b_flat = is_flat(b.factor);
  const Vector<M> flat_a = abs(H) * flat_widths(a.factor), flat_b = flat_widths(b.factor);
  const auto pencil = balance(any(a_flat) ? select(a_flat, H * a.factor, link.A) : link.A,
                              select(b_flat, b.factor, link.G), mapped + reach_b, flat_a + flat_b);
  const auto [e, in_range] = pencil.span.locate(link.offset, origin);
  const Truth<D> suspected =
      !in_range || !intersects(Ellipsoid<M>{Vector<M>(m, {}, 0.0), triangularize(pencil.A)},
                               Ellipsoid<M>{e, pencil.B}, in_range);
  Truth<D> consistent = !link.is_refuted(suspected);

  const Spectrum<M> shares = spectrum(pencil, e, b_flat);
  const Real<D> log_ratio = detail::weight_of_fusion(shares, rank_of(a.factor));
  Truth<D> kept = !consistent || (!b_flat && log_ratio == -detail::kFusionRange);
  if (all(kept)) return {a, consistent, kept};
  if (margin == 0) {
    return {select(kept, a, detail::fuse_exactly(a, pencil, e, detail::FusionWeights(log_ratio))),
            consistent, kept};
  }
  const detail::FusionWeights weights(
      detail::tempered(log_ratio, shares, detail::thickness_in(pencil.span, flat_a, margin),
                       detail::thickness_in(pencil.span, flat_b, margin)));
  const Narrowed<D> fused = detail::fuse_certified(wide, link, weights, b_flat, margin);
  consistent = consistent && (kept || fused.consistent);
  kept = kept || !consistent || fused.kept;
  return {select(kept, a, fused.ellipsoid), consistent, kept};
}

}  // namespace ellipsa
