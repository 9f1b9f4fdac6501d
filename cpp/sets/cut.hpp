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
  T across, along;     ///< the squared semi-axes; along = across (1 - tau)
  MaskOf<T> shrinks;   ///< where false, the ball itself is the least and the rest means nothing
  MaskOf<T> interval;  ///< the bound is the part of the normal between the planes
};

/// Cuts the unit ball in `rank` dimensions with low <= u_1 <= high, which must meet it. With a rank
/// of one, the bound holds only for the points on the normal.
template <class T>
ParallelCut<T> parallel_cut(T low, T high, T rank, double margin) {
  const T m = 0.5 * (low + high), w = mul_add(0.5, high - low, margin);
  const T w2 = w * w, m2 = m * m, k = (1.0 - m) * (1.0 + m);
  const T A = (rank - 1.0) * w2, B = mul_add(rank, w2, A) - k, C = -mul_add(rank, low * high, 1.0);
  const T root = sqrt(mul_add(B, B, -4.0 * A * C));
  T t = select(B > 0.0, -2.0 * C, root - B) / select(B > 0.0, B + root, 2.0 * A);
  const MaskOf<T> thin = w2 < kTiny;
  if (any(thin)) t = select(thin, 1e150, t);

  const T rest = 1.0 / (1.0 + t), tau = t * rest, grown = mul_add(t, w2, 1.0);
  // Two forms of one number: the first has no cancellation while |m| <= 1.
  T across = select(k >= 0.0, mul_add(t, w2, mul_add(m2, rest, k)), mul_add(-tau, m2, grown));
  across = mul_add(margin, mul_add(tau, m2, grown), max(across, 0.0));
  const MaskOf<T> interval = rank == 1.0 && B <= 0.0;  // the limit of large t
  return {m,
          select(interval, 1.0, tau),
          select(interval, w2, across),
          select(interval, w2, select(w == 0.0, 0.0, across * rest)),
          C < 0.0 || thin,
          interval};
}

/// Cuts an ellipsoid with one strip after another. It carries the set as an ellipsoid plus a box,
/// which collects the rounding.
template <class D>
class Cutter {
 public:
  using T = Real<D>;

  /// Without `tighten`, a plane that misses stays where it is, as in Fogel and Huang's recursion.
  /// Each cut would stretch the axis that a flat prior may hide, so for `many` the box takes it.
  Cutter(const Ellipsoid<D>& prior, bool tighten, double margin = 0, bool many = false)
      : prior_(prior),
        center_(prior.center),
        reach_(row_norms(prior.factor)),
        slack_(prior.dim(), {}, 0.0),
        lost_(slack_),
        F_(widen_operand(prior.factor, reach_, margin)),
        rank_(any(is_flat(prior.factor)) ? rank_of(prior.factor) : T(prior.dim())),
        limit_(tighten ? 1 : kFarthestPlane),
        margin_(margin) {
    if (!many || !any(is_flat(prior.factor))) return;
    slack_ = std::sqrt(prior.dim() * margin) * flat_widths(prior.factor);
    F_ = select(may_hide_an_axis(prior.factor), prior.factor, F_);
  }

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
    ParallelCut<T> bound = parallel_cut(low, high, rank_, margin_);
    // A plane gives the flat section, and not the larger ellipsoid of least volume around a slice.
    const T half = mul_add(0.5, high - low, margin_);
    const Truth<D> plane = lower == upper && half < kThickestPlane && !bound.interval;
    // Across a flat ellipsoid there is nothing to cut but rounding.
    const Truth<D> acts = active && (bound.shrinks || plane) && length > kThinnest * (scale * unit);
    if (!any(acts)) return;

    p = select(acts, inverse * p, Vector<D>(n, {}, 0.0));
    const Vector<D> axis = F_ * p;
    if (any(acts && plane)) take_section(bound, half, axis, acts && plane);
    const T across = select(acts, sqrt(bound.across), 1.0),
            along = select(acts, sqrt(bound.along), 1.0);
    const T shift = select(acts, bound.tau * bound.m, 0.0), rounding = select(acts, margin_, 0.0);
    const Truth<D> beside = acts && bound.interval && margin_ > 0;
    for (int i = 0; i < n; ++i) {
      add_multiple(F_.row(i), -axis[i], p.data(), n);
      if (any(beside)) slack_[i] += select(beside, (1 + margin_) * norm(F_.row(i), n), 0.0);
      for (int j = 0; j < n; ++j) F_(i, j) = mul_add(across, F_(i, j), along * axis[i] * p[j]);
      center_[i] = mul_add(shift, axis[i], center_[i]);
    }
    slack_ = slack_ + rounding_of_center(center_, (across + abs(shift)) * reach_, rounding);
    reach_ = across * reach_;
    changed_ = changed_ || acts;
    if (any(acts && plane)) mark_lost(acts && plane);
    fall_ *= along / across;
    if (any(fall_ < kFallToRescale)) rescale(fall_ < kFallToRescale);
  }

  /// False where some normal' x overflowed, so that the result means nothing.
  Truth<D> in_range() const { return in_range_; }

  Narrowed<D> result() const {
    const Truth<D> kept = !consistent_ || !changed_;
    if (all(kept)) return {prior_, consistent_, kept};
    const Matrix<D> factor =
        margin_ > 0 ? widen(F_, scales(), slack_, margin_) : standard_factor(F_, reach_);
    return {select(kept, prior_, {center_, factor}), consistent_, kept};
  }

 private:
  static constexpr double kFarthestPlane = 1e7, kThinnest = 1e-6, kThickestPlane = 0.01;
  static constexpr double kFallToRescale = 0x1p-6;

  /// Makes `bound` the section in the middle of a slab, whose thickness goes into the box.
  [[gnu::noinline]] void take_section(ParallelCut<T>& bound, T half, const Vector<D>& axis,
                                      Truth<D> where) {
    const T nearest = clamp(abs(bound.m) - half, 0.0, 1.0);
    bound.tau = select(where, 1.0, bound.tau);
    bound.across = select(where, mul_add(1.0 - nearest, 1.0 + nearest, 2 * margin_), bound.across);
    bound.along = select(where, 0.0, bound.along);
    slack_ = slack_ + select(where, half, 0.0) * abs(axis);
    rank_ -= select(where && rank_ > 1.0, 1.0, 0.0);
  }

  [[gnu::noinline]] void mark_lost(Truth<D> where) {
    const Vector<D> now = row_norms(F_);
    for (int i = 0; i < now.rows(); ++i) {
      lost_[i] = select(where && now[i] < kThinnest * reach_[i], 1.0, lost_[i]);
    }
  }

  Vector<D> scales() const { return scales_after_narrowing(row_norms(F_), reach_, slack_, lost_); }

  /// Forgets the scale of a wide prior. The rounding that it has left in the box goes into the
  /// ellipsoid, where later cuts can remove it.
  [[gnu::noinline]] void rescale(Truth<D> where) {
    constexpr double kHarmless = 1e-9, kOverCenter = 1024;
    fall_ = select(where, 1.0, fall_);
    if (margin_ == 0) return;  // the scale is all that tells an axis from rounding
    reach_ = select(where, scales(), reach_);
    Truth<D> stale = false;
    for (int i = 0; i < reach_.rows(); ++i) {
      stale =
          stale || slack_[i] > max(kHarmless * reach_[i], kOverCenter * margin_ * abs(center_[i]));
    }
    stale = stale && where && rank_ == extended_count(reach_);
    if (!any(stale)) return;
    F_ = select(stale, widen(F_, reach_, slack_, margin_), F_);
    reach_ = select(stale, row_norms(F_), reach_);
    slack_ = select(stale, 0.0, 1.0) * slack_;
  }

  const Ellipsoid<D>& prior_;
  Vector<D> center_;
  Vector<D> reach_;  // bounds the row norms of F
  Vector<D> slack_;  // the set lies in the ellipsoid plus this box
  Vector<D> lost_;   // one for a coordinate that a plane has fixed
  Matrix<D> F_;
  T rank_;
  T fall_ = 1.0;  // no row norm has fallen by more against its reach, since that was measured
  double limit_, margin_;
  Truth<D> consistent_ = true, changed_ = false, in_range_ = true;
};

}  // namespace ellipsa
