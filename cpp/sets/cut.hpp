// The least-volume ellipsoid around the part of an ellipsoid between two parallel planes.
//
// In the unit ball, with the slab |u_1 - m| <= w, every t >= 0 gives the outer bound
//   |u|^2 + t (u_1 - m)^2 <= 1 + t w^2,
// and the best t solves a quadratic (Fogel and Huang, "On the value of information in system
// identification: bounded noise case"). Moving a plane that misses the ball until it touches makes
// this the least ellipsoid of all.
#pragma once

#include "sets/outward.hpp"

namespace ellipsa {

/// The bound has its center at tau m along the normal, and the shape across (I - tau p p').
template <class T>
struct ParallelCut {
  T m, tau;
  T across, along;    ///< the squared semi-axes; along = across (1 - tau)
  MaskOf<T> shrinks;  ///< where false, the ball itself is the least and the rest means nothing
};

/// Cuts the unit ball in `rank` dimensions with low <= u_1 <= high, which must meet it. Where the
/// slab `is_plane` but for rounding, the result is the flat section and not the larger ellipsoid
/// that has the least volume around a thin slice.
template <class T>
ParallelCut<T> parallel_cut(T low, T high, T rank, double margin, MaskOf<T> is_plane = false) {
  const T m = 0.5 * (low + high), w = mul_add(0.5, high - low, margin);
  const T w2 = w * w, m2 = m * m, k = (1.0 - m) * (1.0 + m);
  const T A = (rank - 1.0) * w2, B = mul_add(rank, w2, A) - k, C = -mul_add(rank, low * high, 1.0);
  const T root = sqrt(mul_add(B, B, -4.0 * A * C));
  T t = select(B > 0.0, -2.0 * C, root - B) / select(B > 0.0, B + root, 2.0 * A);
  const MaskOf<T> thin = is_plane || w2 < kTiny;
  if (any(thin)) t = select(thin, 1.0 / max(w, 1e-150), t);

  const T rest = 1.0 / (1.0 + t), tau = t * rest, grown = mul_add(t, w2, 1.0);
  // Two forms of one number: the first has no cancellation while |m| <= 1.
  T across = select(k >= 0.0, mul_add(t, w2, mul_add(m2, rest, k)), mul_add(-tau, m2, grown));
  across = mul_add(margin, mul_add(tau, m2, grown), max(across, 0.0));
  const MaskOf<T> interval = rank == 1.0 && B <= 0.0;  // the limit of large t
  return {m, select(interval, 1.0, tau), select(interval, w2, across),
          select(interval, w2, select(w == 0.0, 0.0, across * rest)), C < 0.0 || thin};
}

/// Cuts an ellipsoid with one strip after another.
template <class D>
class Cutter {
 public:
  using T = Real<D>;

  /// Without `tighten`, a plane that misses stays where it is, as in Fogel and Huang's recursion.
  Cutter(const Ellipsoid<D>& prior, bool tighten, double margin = 0)
      : prior_(prior),
        center_(prior.center),
        reach_(row_norms(prior.factor)),
        slack_(prior.dim(), {}, 0.0),
        F_(widen_operand(prior.factor, reach_, margin)),
        rank_(any(is_flat(prior.factor)) ? rank_of(prior.factor) : T(prior.dim())),
        limit_(tighten ? 1 : kFarthestPlane),
        margin_(margin) {}

  /// Keeps lower <= normal' x <= upper, in the `active` lanes. Either side may be infinite.
  void cut(const Vector<D>& normal, T lower, T upper, Truth<D> active = true) {
    const D n = prior_.dim();
    const Vector<D> size = abs(normal);
    const T middle = dot(normal, center_), scale = dot(size, reach_);
    // What rounding can do to the value of normal' x.
    const T noise = mul_add(rounding_margin(n), dot(size, abs(center_)) + scale, dot(size, slack_));
    in_range_ = in_range_ && (!active || noise < kHuge * kEps);
    const T unit = inverse_power_of_two(scale);
    Vector<D> p = unit * transposed_times(F_, normal);
    const T length = sqrt(dot(p, p)), inverse = 1.0 / length;
    const T below = lower - middle, above = upper - middle;
    const T allowed = mul_add(length, power_of_two(scale), noise);
    consistent_ = consistent_ && !(active && (lower > upper || max(below, -above) > allowed));

    const T pad = margin_ > 0 ? noise : T(0.0);
    const T low = clamp((below - pad) * unit * inverse, -limit_, 1.0);
    const T high = clamp((above + pad) * unit * inverse, -1.0, limit_);
    const ParallelCut<T> bound = parallel_cut(low, high, rank_, margin_, lower == upper);
    // Across a flat ellipsoid there is nothing to cut but rounding.
    const Truth<D> acts = active && bound.shrinks && length > kThinnest * (scale * unit);
    if (!any(acts)) return;

    p = select(acts, inverse * p, Vector<D>(n, {}, 0.0));
    const Vector<D> axis = F_ * p;
    const T across = select(acts, sqrt(bound.across), 1.0),
            along = select(acts, sqrt(bound.along), 1.0);
    const T shift = select(acts, bound.tau * bound.m, 0.0), lost = select(acts, margin_, 0.0);
    for (int i = 0; i < n; ++i) {
      for (int j = 0; j < n; ++j) {
        F_(i, j) = mul_add(across, mul_add(-axis[i], p[j], F_(i, j)), along * axis[i] * p[j]);
      }
      center_[i] = mul_add(shift, axis[i], center_[i]);
    }
    slack_ = slack_ + rounding_of_center(center_, (across + abs(shift)) * reach_, lost);
    reach_ = across * reach_;
    rank_ -= select(acts && lower == upper && rank_ > 1.0, 1.0, 0.0);
    changed_ = changed_ || acts;
  }

  /// False where some normal' x overflowed, so that the result means nothing.
  Truth<D> in_range() const { return in_range_; }

  Narrowed<D> result() const {
    const Truth<D> kept = !consistent_ || !changed_;
    if (all(kept)) return {prior_, consistent_, kept};
    const Matrix<D> factor =
        margin_ > 0 ? widen(F_, reach_, slack_, margin_) : standard_factor(F_, reach_);
    return {select(kept, prior_, {center_, factor}), consistent_, kept};
  }

 private:
  static constexpr double kFarthestPlane = 1e7, kThinnest = 1e-6;

  const Ellipsoid<D>& prior_;
  Vector<D> center_;
  Vector<D> reach_;  // bounds the row norms of F
  Vector<D> slack_;  // the set lies in the ellipsoid plus this box
  Matrix<D> F_;
  T rank_;
  double limit_, margin_;
  Truth<D> consistent_ = true, changed_ = false, in_range_ = true;
};

}  // namespace ellipsa
