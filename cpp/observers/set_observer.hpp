// A guaranteed observer whose state is an ellipsoid and a box: the true state lies in both.
//
// Over an ellipsoid e_i e_k lies in (Q_ik +- s_i s_k)/2, with s the half-widths, which halves the
// term of second order in the expansion. Nothing is inverted or factored: A and Q may be singular.
// An update looks back over the last step, which reads a hidden state off the change of a measured
// one. An envelope caps the directions that no sensor sees, where a box that turns would wrap.
#pragma once

#include <optional>

#include "observers/expansion.hpp"
#include "sets/cut.hpp"
#include "sets/envelope.hpp"

namespace ellipsa {

/// The step that led to a state, if one did.
template <class D>
struct LastStep : Transition<D> {
  Truth<D> known;
};

template <class D>
class SetObserver {
 public:
  using T = Real<D>;

  SetObserver(const Vector<D>& center, const Matrix<D>& shape, const Box<D>& box,
              Envelope<D>& envelope, LastStep<D>& last, double margin)
      : c_(center),
        Q_(shape),
        s_(diagonal_roots(shape)),
        box_(box),
        envelope_(envelope),
        last_(last),
        margin_(margin) {}

  const Vector<D>& center() const { return c_; }
  const Matrix<D>& shape() const { return Q_; }
  const Box<D>& box() const { return box_; }
  Truth<D> in_range() const { return all_finite(c_) && all_finite(s_) && all_finite(Q_); }

  /// `range`, if there is one, is also known to hold the next state.
  [[gnu::noinline]] void predict(const QuasiLinear<D>& model, const Forcing<D>& forced,
                                 const std::optional<Box<D>>& range) {
    const D n = c_.rows();
    const Expander<D> expander(model, forced, box_, margin_);
    Box<D> image = expander.link(last_);
    last_.known = true;
    if (range) image = intersect(image, *range);

    const Expansion<D> of_ellipsoid = expander.about(c_, s_);
    if (const Truth<D> spent = envelope_.spent(); any(spent)) envelope_.restart(spent, c_, Q_);
    const Vector<D> from = c_, remainder = 0.5 * of_ellipsoid.quadratic + expander.doubt();
    c_ = of_ellipsoid.f;
    for (const auto& term : model.terms) {
      c_[term.row] = mul_add(0.5 * term.midpoint, Q_(term.column, term.state), c_[term.row]);
    }
    const Matrix<D> JQ = of_ellipsoid.J * Q_;
    for (int i = 0; i < n; ++i) {
      for (int j = 0; j <= i; ++j) Q_(i, j) = Q_(j, i) = dot(JQ.row(i), of_ellipsoid.J.row(j), n);
    }
    const Summands<D> added = {remainder, of_ellipsoid.rounding, &model.noise_shape};
    enclose(Q_, abs(of_ellipsoid.J) * s_, added, margin_);
    envelope_.predict({of_ellipsoid.J, from, c_, added}, margin_);
    s_ = diagonal_roots(Q_);

    const Box<D> around = hull(c_, s_, margin_);
    box_ = intersect(image, around);
    // The two can part only after data that contradict the model. Later steps need a box.
    if (const Truth<D> parted = is_empty(box_); any(parted)) box_ = select(parted, around, box_);
    cap();
  }

  /// Leaves out each reading that contradicts the state by itself, and returns whether none did.
  [[gnu::noinline]] Truth<D> screen(std::vector<Reading<D>>& readings) const {
    const BoxMap<D> map(box_, margin_);
    Truth<D> passed = true;
    for (Reading<D>& reading : readings) {
      const Range<T> allowed = ends_of(reading), reached = map.image(reading.normal.data());
      const Truth<D> missed =
          reading.present() && (allowed.lower > reached.upper || allowed.upper < reached.lower ||
                                misses(slab_of(reading)));
      reading.value = select(missed, kNaN, reading.value);
      passed = passed && !missed;
    }
    return passed;
  }

  /// Where the readings contradict the state it returns false, leaves the state as it was, and
  /// marks them all as missing.
  [[gnu::noinline]] Truth<D> update(std::vector<Reading<D>>& readings) {
    const Truth<D> present = any_present(readings);
    if (!any(present)) return true;
    const SetObserver before = *this;
    const Truth<D> any_oblique = narrow_box(readings);
    consistent_ = !is_empty(box_);
    const Box<D> origin = look_back();
    for (const Reading<D>& reading : readings) {
      if (!any(any_oblique)) break;
      if (const Truth<D> oblique = is_oblique(reading); any(oblique))
        cut(slab_of(reading), oblique);
    }
    for (int j = 0; j < c_.rows(); ++j) cut_along(j, true);
    box_ = intersect(box_, hull(c_, s_, margin_));
    const Truth<D> taken = present && consistent_ && !is_empty(box_);
    if (!all(taken)) {
      c_ = select(taken, c_, before.c_);
      Q_ = select(taken, Q_, before.Q_);
      s_ = select(taken, s_, before.s_);
      box_ = select(taken, box_, before.box_);
    }
    last_.from = select(taken && last_.known, origin, last_.from);
    for (Reading<D>& reading : readings) {
      reading.value = select(taken, reading.value, kNaN);
      envelope_.update(reading.normal, reading.value, reading.bound, reading.present(), margin_);
    }
    return taken || !present;
  }

 private:
  /// below <= h'(x - c) <= above.
  struct Slab {
    Vector<D> v;  ///< Q h
    T q;          ///< h'Q h
    T S, z;       ///< the sizes of the terms in that and in h'c
    T below, above;
  };

  Range<T> ends_of(const Reading<D>& reading) const {
    return Range<T>{reading.value, reading.value}.plus(0.0, reading.bound,
                                                       margin_ > 0 ? 4 * kEps : 0);
  }

  /// Whether a reading is present, and not of one coordinate alone.
  static Truth<D> is_oblique(const Reading<D>& reading) {
    T count = 0.0;
    for (int j = 0; j < reading.normal.rows(); ++j) {
      count += select(reading.normal[j] != 0.0, 1.0, 0.0);
    }
    return reading.present() && count != 1.0;
  }

  Slab slab_of(const Reading<D>& reading) const {
    const Vector<D>& h = reading.normal;
    const T unit = inverse_power_of_two(max(dot(abs(h), s_), 1e-150 * max_abs(h)));
    const Vector<D> normal = unit * h, v = Q_ * normal;
    const T middle = dot(normal, c_);
    const auto [lower, upper] = ends_of(reading);
    return {v,
            dot(normal, v),
            square(dot(abs(normal), s_)),
            dot(abs(normal), abs(c_)),
            unit * lower - middle,
            unit * upper - middle};
  }

  /// A reading of one coordinate gives that side of the box, whatever its size was. The others then
  /// contract it. Returns where there were any of those.
  Truth<D> narrow_box(const std::vector<Reading<D>>& readings) {
    const D n = c_.rows();
    Truth<D> any_oblique = false;
    for (const Reading<D>& reading : readings) {
      const Truth<D> oblique = is_oblique(reading), direct = reading.present() && !oblique;
      any_oblique = any_oblique || oblique;
      if (!any(direct)) continue;
      T gain = 0.0;
      for (int j = 0; j < n; ++j) gain += reading.normal[j];
      const T a = ends_of(reading).lower / gain, b = ends_of(reading).upper / gain;
      for (int j = 0; j < n; ++j) {
        const Truth<D> here = direct && reading.normal[j] != 0.0;
        narrow(box_, j, {select(here, min(a, b), kNaN), select(here, max(a, b), kNaN)});
      }
    }
    if (any(any_oblique)) contract_box(readings);
    return any_oblique;
  }

  [[gnu::noinline]] void contract_box(const std::vector<Reading<D>>& readings) {
    const Box<D> wide = box_;
    const BoxMap<D> map(wide, margin_);
    for (const Reading<D>& reading : readings) {
      const Truth<D> oblique = is_oblique(reading);
      const auto [lower, upper] = ends_of(reading);
      if (!any(oblique)) continue;
      map.contract(box_, reading.normal.data(),
                   {select(oblique, lower, kNaN), select(oblique, upper, kNaN)});
    }
  }

  /// Narrows the box before the last step by this one, and this one by that. Returns the former.
  Box<D> look_back() {
    if (!any(last_.known)) return last_.from;
    Box<D> origin = last_.origin_of(box_, margin_), reached = box_;
    last_.reach_from(origin, reached, margin_);
    box_ = select(last_.known, reached, box_);
    consistent_ = consistent_ && !(last_.known && (is_empty(origin) || is_empty(box_)));
    return origin;
  }

  /// Cuts back each coordinate in which the ellipsoid has far outgrown the envelope.
  void cap() {
    const D n = c_.rows();
    const Vector<D> reach = envelope_.reach();
    for (int j = 0; j < n; ++j) {
      Truth<D> wide = s_[j] > Envelope<D>::tolerance(n) * reach[j];
      if (!any(wide)) continue;
      const Box<D> both = intersect(box_, hull(envelope_.center, reach, margin_));
      // As above, only data that contradict the model can part the two.
      const Truth<D> parted = wide && is_empty(both);
      envelope_.count = select(parted, 0.0, envelope_.count);
      wide = wide && envelope_.usable();
      box_ = select(wide, both, box_);
      consistent_ = true;
      cut_along(j, wide);
    }
  }

  void cut_along(int j, Truth<D> active) {
    const Vector<D> v = entrywise(c_, [&](int i) { return Q_(j, i); });
    cut({v, Q_(j, j), Q_(j, j), abs(c_[j]), box_.lower[j] - c_[j], box_.upper[j] - c_[j]}, active);
  }

  Truth<D> misses(const Slab& slab) const {
    const T allowed =
        mul_add(margin_, slab.z, sqrt(mul_add(2 * margin_, slab.S, max(slab.q, 0.0))));
    return slab.below > slab.above || max(slab.below, -slab.above) > allowed;
  }

  /// The least ellipsoid around the part that lies in the slab.
  [[gnu::noinline]] void cut(const Slab& slab, Truth<D> active) {
    constexpr double kThinnest = 1024;  // in margins: across less, there is only rounding to cut
    const D n = c_.rows();
    const auto& [v, q, S, z, below, above] = slab;
    consistent_ = consistent_ && !(active && misses(slab));

    const T inverse = 1.0 / sqrt(q), kappa = S * inverse * inverse;
    const T pad = margin_ * mul_add(z, inverse, 2.0 * kappa);
    const T low = clamp(mul_add(below, inverse, -pad), -1.0, 1.0);
    const T high = -clamp(-mul_add(above, inverse, pad), -1.0, 1.0);
    active = active && consistent_ && q > kThinnest * margin_ * S && low * high > -1.0 / n;
    if (!any(active)) return;
    const ParallelCut<T> bound = parallel_cut(low, high, T(n), margin_);
    active = active && bound.shrinks;

    const Vector<D> axis = inverse * v;
    const T across = n == 1 ? bound.along : bound.across, tau = n == 1 ? T(0.0) : bound.tau;
    Matrix<D> Q(n, n);
    for (int i = 0; i < n; ++i) {
      const T part = -tau * axis[i];
      for (int j = 0; j <= i; ++j) Q(i, j) = Q(j, i) = across * mul_add(part, axis[j], Q_(i, j));
    }
    enclose(Q, sqrt(across * kappa) * s_, {Vector<D>(n, {}, 0.0), margin_ * (abs(c_) + kappa * s_)},
            margin_);
    for (int i = 0; i < Q.size(); ++i) Q_[i] = select(active, Q[i], Q_[i]);
    for (int i = 0; i < n; ++i) {
      c_[i] = select(active, mul_add(bound.tau * bound.m, axis[i], c_[i]), c_[i]);
      s_[i] = sqrt(max(Q_(i, i), 0.0));
    }
  }

  Vector<D> c_;
  Matrix<D> Q_;
  Vector<D> s_;  // the half-widths of the ellipsoid
  Box<D> box_;
  Envelope<D>& envelope_;
  LastStep<D>& last_;
  Truth<D> consistent_ = true;
  double margin_;
};

}  // namespace ellipsa
