// The observer of Rauh, Bourgois and Jaulin: it maps a thick ellipsoid by the interval matrix that
// holds A(x) over it, and corrects by one Dikin intersection with all the strips of a step.
//
// The box is the hull of the outer set, except that for a constant state it is the intersection of
// all hulls so far, and is fed back as a virtual measurement.
#pragma once

#include "observers/quasilinear.hpp"
#include "sets/dikin.hpp"

namespace ellipsa {

/// Whether the model leaves state j exactly as it is.
template <class D>
Truth<D> keeps_constant(const QuasiLinear<D>& model, int j) {
  const D n = model.A.midpoint.rows();
  const int inputs = model.B.midpoint.cols();
  Real<D> change = max_abs(model.A.radius.row(j), n) + max_abs(model.noise_factor.row(j), n) +
                   max_abs(model.B.midpoint.row(j), inputs) +
                   max_abs(model.B.radius.row(j), inputs) + abs(model.noise_center[j]) +
                   model.noise_radius[j];
  for (int k = 0; k < n; ++k) change += abs(model.A.midpoint(j, k) - (k == j ? 1.0 : 0.0));
  for (const auto& term : model.terms) {
    if (term.row == j) change += abs(term.midpoint) + term.radius;
  }
  return change == 0.0;
}

template <class D>
class ThickObserver {
 public:
  using T = Real<D>;

  /// `dikin` has room for one ellipsoid, the readings of a step and the constant states.
  ThickObserver(const Thick<D>& E, const Box<D>& box, const std::vector<int>& constant,
                Dikin<D>& dikin, double margin)
      : E_(E), box_(box), constant_(constant), dikin_(dikin), margin_(margin) {}

  const Thick<D>& thick() const { return E_; }
  const Box<D>& box() const { return box_; }
  Truth<D> in_range() const {
    const Matrix<D> outer = E_.outer * E_.factor;
    return all_finite(E_.center) && is_finite(dot(outer, outer));
  }

  [[gnu::noinline]] void predict(const QuasiLinear<D>& model, const Forcing<D>& forced) {
    const Vector<D> h = reach(E_), size = abs(E_.center), far = size + h;
    IntervalMatrix<D> A = model.A;
    for (const auto& [i, row, k, a, radius] : model.terms) {
      A.midpoint(row, k) = mul_add(a, E_.center[i], A.midpoint(row, k));
      A.radius(row, k) += mul_add(margin_, size[i], h[i]) * abs(a) + far[i] * radius;
    }
    const Vector<D> rounding = entrywise(h, [&](int i) {
      return mul_add(margin_, forced.size[i] + forced.radius[i], margin_ > 0 ? kTiny : 0);
    });
    const Matrix<D> K = A.midpoint * E_.factor;
    const Inverse<D> W = invert(K, margin_);
    const T old_radius = E_.outer;
    E_ = image(E_, A, rounding, K, W, stretch_by_norm(W, A, E_.factor), margin_);
    E_.center = E_.center + forced.center;

    // The paper has no disturbance and no singular matrix. Both call for a sum in a new base.
    const Truth<D> mapped = is_firm(W) && E_.outer < kLargestRadius;
    const Truth<D> disturbed = max_abs(forced.radius) > 0.0 || max_abs(model.noise_factor) > 0.0;
    const Truth<D> stretched = mapped && E_.outer > kMostStretch * old_radius;
    const Vector<D> lost = rounding + margin_ * ((abs(A.midpoint) + A.radius) * far);
    const Vector<D> whole_box = forced.radius + A.radius * far;
    if (any(disturbed || !mapped)) {
      const Vector<D> box = select(mapped, forced.radius, whole_box);
      Thick<D> sum = enclosed(E_.center, select(mapped, E_.outer, old_radius) * K,
                              {box, lost, &model.noise_shape});
      if (const Truth<D> hollow = mapped && E_.inner > 0.0; any(hollow)) {
        const T moved = (1.0 + 2.0 * W.defect) * norm(abs(W.matrix) * forced.radius) +
                        covering_radius(W, model.noise_factor, margin_);
        const T inner = (E_.inner - moved) / covering_radius(W, sum.factor, margin_);
        sum.inner = select(hollow, clamp(inner, 0.0, 1.0), 0.0);
      }
      E_ = select(disturbed || !mapped, sum, E_);
    }
    // The norm bound grows with the elongation of the set, which compounds. That sum does not.
    if (any(stretched)) {
      const Thick<D> sum =
          enclosed(E_.center, old_radius * K, {whole_box, lost, &model.noise_shape});
      const Vector<D> by_norm = reach(E_), by_sum = kMostStretch * reach(sum);
      Product<T> excess;
      for (int i = 0; i < h.rows(); ++i) excess *= by_norm[i] / by_sum[i];
      E_ = select(stretched && excess.value() > 1.0, sum, E_);
    }
    const Box<D> narrowed = box_around(E_);
    // Empty only after data that contradict the model. Later steps need a box.
    box_ = select(is_empty(narrowed), hull(E_.center, reach(E_), margin_), narrowed);
  }

  /// Returns false, and leaves the state as it was, where the readings contradict it.
  [[gnu::noinline]] Truth<D> update(const std::vector<Reading<D>>& readings, Base keep) {
    const Truth<D> present = any_present(readings);
    if (!any(present)) return true;
    const Vector<D> zeros(E_.center.rows(), {}, 0.0), h = reach(E_);
    Thick<D> prior = E_;
    Inverse<D> W = invert(prior.factor, margin_);
    if (const Truth<D> firm = is_firm(W); !all(firm)) {
      const Vector<D> lost = margin_ * (abs(E_.center) + h);
      prior = select(firm, prior, enclosed(E_.center, E_.outer * E_.factor, {zeros, lost}));
      W = invert(prior.factor, margin_);
    }

    dikin_.start(prior, W);
    Truth<D> consistent = true;
    for (const Reading<D>& reading : readings) consistent = take(reading, h) && consistent;
    for (const int j : constant_) {
      const T lower = box_.lower[j], upper = box_.upper[j];
      Reading<D> range = {zeros, 0.5 * (lower + upper), 0.5 * (upper - lower)};
      range.normal[j] = 1.0;
      consistent = take(range, h) && consistent;
    }
    dikin_.locate();
    const Combined<D> result = intersection(dikin_, keep, margin_);
    const Box<D> box = box_around(result.thick);
    consistent = consistent && !dikin_.disjoint() && !(result.resolved && is_empty(box));

    const Truth<D> taken = present && consistent && result.resolved && W.regular;
    E_ = select(taken, result.thick, E_);
    box_ = select(taken, box, box_);
    // The outer set holds without these readings, but the inner set would have to obey them.
    E_.inner = select(present && consistent && !taken, 0.0, E_.inner);
    return consistent || !present;
  }

 private:
  /// The radius grows as a contracting factor shrinks; a new base keeps both in range.
  static constexpr double kLargestRadius = 1e100;
  /// The norm bound keeps an inner set, which is worth this much in each half-width.
  static constexpr double kMostStretch = 1.6;

  /// Whether a base is regular enough that its margins, paid at every step, stay small.
  static Truth<D> is_firm(const Inverse<D>& W) { return W.regular && W.defect < 1e-4; }

  /// A regular ellipsoid, with no inner set, around that of the factor F and the summands.
  [[gnu::noinline]] Thick<D> enclosed(const Vector<D>& center, const Matrix<D>& F,
                                      const Summands<D>& added) const {
    Matrix<D> Q = gram(F);
    enclose(Q, row_norms(F), added, margin_);
    return {center, cholesky(Q), 0.0, 1.0};
  }

  Box<D> box_around(const Thick<D>& E) const {
    Box<D> box = hull(E.center, reach(E), margin_);
    for (const int j : constant_) {
      box.lower[j] = max(box.lower[j], box_.lower[j]);
      box.upper[j] = min(box.upper[j], box_.upper[j]);
    }
    return box;
  }

  /// Adds a strip to the intersection, and returns whether it meets the outer set, of reach h.
  Truth<D> take(const Reading<D>& reading, const Vector<D>& h) {
    constexpr double kThinnest = 0x1p-26;  // a thinner strip would leave a result too flat to use
    const auto& [normal, value, bound] = reading;
    const T extent = dot(abs(normal), h);
    const T noise = margin_ * (dot(abs(normal), abs(E_.center)) + extent + abs(value) + bound);
    const T wide = max(max(bound + noise, kThinnest * extent), kTiny);
    dikin_.add(normal, value, wide, bound / wide, reading.present());
    const T allowed = mul_add(E_.outer, norm(transposed_times(E_.factor, normal)), bound + noise);
    return !(abs(value - dot(normal, E_.center)) > allowed);
  }

  Thick<D> E_;
  Box<D> box_;
  const std::vector<int>& constant_;
  Dikin<D>& dikin_;
  double margin_;
};

}  // namespace ellipsa
