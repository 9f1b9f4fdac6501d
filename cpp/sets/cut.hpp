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

/// Cuts an ellipsoid with one strip after another. It carries the set as the sum of an ellipsoid, a
/// box that collects the rounding, and a segment for the thickness of each section by a plane.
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
        lost_(slack_),
        hidden_(T(std::sqrt(prior.dim() * margin)) * flat_widths(prior.factor)),
        F_(widen_operand(prior.factor, reach_, margin)),
        segments_(prior.dim(), prior.dim(), 0.0),
        rank_(any(is_flat(prior.factor)) ? rank_of(prior.factor) : T(prior.dim())),
        limit_(tighten ? 1 : kFarthestPlane),
        margin_(margin) {}

  /// Keeps lower <= normal' x <= upper, in the `active` lanes. Either side may be infinite.
  void cut(const Vector<D>& normal, T lower, T upper, Truth<D> active = true) {
    const D n = prior_.dim();
    const Vector<D> size = abs(normal);
    const T middle = dot(normal, center_), scale = dot(size, reach_);
    // What rounding, and then the segments too, can do to the value of normal' x.
    const T rounded =
        mul_add(rounding_margin(n), dot(size, abs(center_)) + scale, dot(size, slack_));
    const T noise = sectioned_ ? rounded + dot(abs(segments_ * normal), ones()) : rounded;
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
    const Truth<D> plane =
        lower == upper && pad * unit * inverse < kThickestPlane && !bound.interval;
    // Across a flat ellipsoid there is nothing to cut but rounding.
    const Truth<D> acts = active && (bound.shrinks || plane) && length > kThinnest * (scale * unit);
    if (!any(acts)) return;

    p = select(acts, inverse * p, Vector<D>(n, {}, 0.0));
    const Vector<D> axis = F_ * p;
    if (any(acts && plane)) {
      take_section(bound, (unit * inverse) * normal, axis, below * unit * inverse,
                   rounded * unit * inverse, acts && plane);
    }
    const T across = select(acts, sqrt(bound.across), 1.0),
            along = select(acts, sqrt(bound.along), 1.0);
    const T shift = select(acts, bound.tau * bound.m, 0.0), rounding = select(acts, margin_, 0.0);
    // An interval holds only the points on the normal, so the box takes what lies beside it.
    const Truth<D> interval = acts && bound.interval && margin_ > 0;
    for (int i = 0; i < n; ++i) {
      add_multiple(F_.row(i), -axis[i], p.data(), n);
      if (any(interval)) slack_[i] += select(interval, (1 + margin_) * norm(F_.row(i), n), 0.0);
      for (int j = 0; j < n; ++j) F_(i, j) = mul_add(across, F_(i, j), along * axis[i] * p[j]);
      center_[i] = mul_add(shift, axis[i], center_[i]);
    }
    slack_ = slack_ + rounding_of_center(center_, (across + abs(shift)) * reach_, rounding);
    reach_ = across * reach_;
    hidden_ = across * hidden_;
    changed_ = changed_ || acts;
    if (any(acts && plane)) mark_lost(acts && plane);
    fall_ *= along / select(interval, 1.0, across);
    const Truth<D> fallen = fall_ < select(rank_ < static_cast<double>(n), kFallOfFlat, kFall);
    if (any(fallen)) rescale(fallen);
  }

  /// False where some normal' x overflowed, so that the result means nothing.
  Truth<D> in_range() const { return in_range_; }

  Narrowed<D> result() const {
    const Truth<D> kept = !consistent_ || !changed_;
    if (all(kept)) return {prior_, consistent_, kept};
    const Matrix<D> factor =
        margin_ > 0 ? widen(F_, scales(), box(), margin_) : standard_factor(F_, reach_);
    return {select(kept, prior_, {center_, factor}), consistent_, kept};
  }

 private:
  static constexpr double kFarthestPlane = 1e7, kThinnest = 1e-6, kThickestPlane = 0.01;
  /// When to `rescale`. A flat set is looked at sooner, since it lets its box grow larger.
  static constexpr double kFall = 0x1p-6, kFallOfFlat = 0.25;

  Vector<D> ones() const { return Vector<D>(prior_.dim(), {}, 1.0); }
  /// Around all that is not the ellipsoid.
  Vector<D> box() const {
    return sectioned_ ? slack_ + transposed_times(abs(segments_), ones()) : slack_;
  }
  Vector<D> scales() const { return scales_after_narrowing(row_norms(F_), reach_, box(), lost_); }

  /// Makes `bound` the section by normal' (x - center) = offset +- rounded, where normal' axis = 1.
  /// The segments slide along the axis into that plane. A box would grow at each plane instead.
  [[gnu::noinline]] void take_section(ParallelCut<T>& bound, const Vector<D>& normal,
                                      const Vector<D>& axis, T offset, T rounded, Truth<D> where) {
    const D n = prior_.dim();
    const Vector<D> height = segments_ * normal;
    const T half = margin_ > 0 ? rounded + margin_ : T(0.0), m = clamp(offset, -1.0, 1.0);
    const T nearest = max(abs(m) - half - dot(abs(height), ones()), 0.0);
    bound.m = select(where, m, bound.m);
    bound.tau = select(where, 1.0, bound.tau);
    bound.across = select(where, mul_add(1.0 - nearest, 1.0 + nearest, 2 * margin_), bound.across);
    bound.along = select(where, 0.0, bound.along);
    const T beyond = margin_ > 0 ? abs(offset - m) : T(0.0);
    for (int k = 0; k < n; ++k) {
      const Truth<D> fresh = where && rank_ == k + 1.0;
      for (int i = 0; i < n; ++i) {
        const T slid =
            select(where, mul_add(-height[k], axis[i], segments_(k, i)), segments_(k, i));
        slack_[i] += select(fresh, abs(slid), 0.0);
        segments_(k, i) = select(fresh, (half + beyond) * axis[i], slid);
      }
    }
    sectioned_ = true;
    rank_ -= select(where && rank_ > 1.0, 1.0, 0.0);
  }

  [[gnu::noinline]] void mark_lost(Truth<D> where) {
    const Vector<D> now = row_norms(F_);
    for (int i = 0; i < now.rows(); ++i) {
      lost_[i] = select(where && now[i] < kThinnest * reach_[i], 1.0, lost_[i]);
    }
  }

  /// Forgets the scale of a wide prior. The rounding that it has left goes into the ellipsoid,
  /// where later cuts can remove it. A flat set waits with that until its thickness is worth a
  /// dimension.
  [[gnu::noinline]] void rescale(Truth<D> where) {
    constexpr double kHarmless = 1e-9, kStillFlat = 0.05, kOverCenter = 1024;
    fall_ = select(where, 1.0, fall_);
    if (margin_ == 0) return;  // the scale is all that tells an axis from rounding
    const Vector<D> rest = box();
    reach_ = select(where, scales(), reach_);
    const T full = extended_count(reach_), share = select(rank_ < full, kStillFlat, kHarmless);
    Truth<D> stale = false;
    for (int i = 0; i < reach_.rows(); ++i) {
      stale = stale || hidden_[i] + rest[i] >
                           max(share * reach_[i], kOverCenter * margin_ * abs(center_[i]));
    }
    stale = stale && where;
    if (!any(stale)) return;
    F_ = select(stale, widen(F_, reach_, rest, margin_), F_);
    reach_ = select(stale, row_norms(F_), reach_);
    rank_ = select(stale, full, rank_);
    const T keep = select(stale, 0.0, 1.0);
    slack_ = keep * slack_;
    lost_ = keep * lost_;
    segments_ = keep * segments_;
    hidden_ = keep * hidden_;
  }

  const Ellipsoid<D>& prior_;
  Vector<D> center_;
  Vector<D> reach_;   // bounds the row norms of F
  Vector<D> slack_;   // the box
  Vector<D> lost_;    // one for a coordinate that a plane has fixed
  Vector<D> hidden_;  // the thickness that a flat prior was given, as the cuts have stretched it
  Matrix<D> F_;
  Matrix<D> segments_;  // half of one in each row
  T rank_;
  T fall_ = 1.0;  // no row norm has fallen by more against its reach, since that was measured
  double limit_, margin_;
  bool sectioned_ = false;  // in any lane
  Truth<D> consistent_ = true, changed_ = false, in_range_ = true;
};

}  // namespace ellipsa
