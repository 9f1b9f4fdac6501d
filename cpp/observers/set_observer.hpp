// A guaranteed observer whose state is an ellipsoid and a box: the true state lies in both.
//
// With e = x - c the midpoint model is exactly f + J e + sum_i e_i A_i e, and over an ellipsoid
// e_i e_k lies in (Q_ik +- s_i s_k)/2, with s the half-widths. So what the prediction adds is of
// second order in the size of the set. Nothing is inverted or factored: A and Q may be singular.
// An envelope caps the directions that no sensor sees, where a box that turns would wrap.
#pragma once

#include "observers/quasilinear.hpp"
#include "sets/cut.hpp"
#include "sets/envelope.hpp"

namespace ellipsa {

template <class D>
class SetObserver {
 public:
  using T = Real<D>;

  SetObserver(const Vector<D>& center, const Matrix<D>& shape, const Box<D>& box,
              Envelope<D>& envelope, double margin)
      : c_(center),
        Q_(shape),
        s_(diagonal_roots(shape)),
        box_(box),
        envelope_(envelope),
        margin_(margin) {}

  const Vector<D>& center() const { return c_; }
  const Matrix<D>& shape() const { return Q_; }
  const Box<D>& box() const { return box_; }
  Truth<D> in_range() const { return all_finite(c_) && all_finite(s_) && all_finite(Q_); }

  [[gnu::noinline]] void predict(const QuasiLinear<D>& model, const Forcing<D>& forced) {
    const D n = c_.rows();
    // What the radii of the coefficients can add, anywhere in the box.
    const Vector<D> z =
        entrywise(c_, [&](int i) { return max(abs(box_.lower[i]), abs(box_.upper[i])); });
    Vector<D> doubt = model.A.radius * z + forced.radius;
    for (const auto& term : model.terms) {
      doubt[term.row] = mul_add(term.radius * z[term.state], z[term.column], doubt[term.row]);
    }

    const Vector<D> half = 0.5 * (box_.upper - box_.lower);
    const Expansion of_box = expand(model, forced, doubt, 0.5 * (box_.lower + box_.upper), half);
    const Vector<D> radius = abs(of_box.J) * half + of_box.quadratic + doubt + of_box.rounding +
                             (1 + margin_) * diagonal_roots(model.noise_shape);

    const Expansion of_ellipsoid = expand(model, forced, doubt, c_, s_);
    if (const Truth<D> spent = envelope_.spent(); any(spent)) envelope_.restart(spent, c_, Q_);
    const Vector<D> from = c_, remainder = 0.5 * of_ellipsoid.quadratic + doubt;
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
    box_ = intersect({of_box.f - radius, of_box.f + radius}, around);
    // The two can part only after data that contradict the model. Later steps need a box.
    if (const Truth<D> parted = is_empty(box_); any(parted)) box_ = select(parted, around, box_);
    cap();
  }

  /// Returns false, and leaves the state as it was, where the readings contradict it.
  [[gnu::noinline]] Truth<D> update(const std::vector<Reading<D>>& readings) {
    const Truth<D> present = any_present(readings);
    if (!any(present)) return true;
    const SetObserver before = *this;
    consistent_ = true;
    for (const Reading<D>& reading : readings) take(reading);
    for (int j = 0; j < c_.rows(); ++j) cut_along(j, true);
    box_ = intersect(box_, hull(c_, s_, margin_));
    const Truth<D> taken = present && consistent_ && !is_empty(box_);
    if (!all(taken)) {
      c_ = select(taken, c_, before.c_);
      Q_ = select(taken, Q_, before.Q_);
      s_ = select(taken, s_, before.s_);
      box_ = select(taken, box_, before.box_);
    }
    for (const Reading<D>& reading : readings) {
      envelope_.update(reading.normal, reading.value, reading.bound, taken && reading.present(),
                       margin_);
    }
    return taken || !present;
  }

 private:
  struct Expansion {
    Vector<D> f;
    Matrix<D> J;
    Vector<D> quadratic;  // bounds the term of second order
    Vector<D> rounding;
  };

  /// The midpoint model about x, for steps up to h.
  [[gnu::noinline]] Expansion expand(const QuasiLinear<D>& model, const Forcing<D>& forced,
                                     const Vector<D>& doubt, const Vector<D>& x,
                                     const Vector<D>& h) const {
    const Matrix<D>& A = model.A.midpoint;
    const Vector<D> far = abs(x) + h;
    Expansion result = {A * x + forced.center, A, Vector<D>(x.rows(), {}, 0.0), abs(A) * far};
    for (const auto& [i, row, k, a, unused] : model.terms) {
      result.f[row] = mul_add(a * x[i], x[k], result.f[row]);
      result.J(row, k) = mul_add(a, x[i], result.J(row, k));
      result.J(row, i) = mul_add(a, x[k], result.J(row, i));
      result.quadratic[row] = mul_add(abs(a) * h[i], h[k], result.quadratic[row]);
      result.rounding[row] = mul_add(abs(a) * far[i], far[k], result.rounding[row]);
    }
    const double floor = margin_ > 0 ? kTiny : 0;  // for underflow
    for (int i = 0; i < x.rows(); ++i) {
      const T size = mul_add(2.0, result.rounding[i], forced.size[i] + doubt[i]);
      result.rounding[i] = mul_add(margin_, size, floor);
    }
    return result;
  }

  /// A reading of one coordinate narrows the box, which remembers it. Any other cuts the ellipsoid.
  void take(const Reading<D>& reading) {
    const D n = c_.rows();
    const Vector<D>& h = reading.normal;
    T count = 0.0, gain = 0.0;
    for (int j = 0; j < n; ++j) {
      count += select(h[j] != 0.0, 1.0, 0.0);
      gain += h[j];
    }
    const T slack = margin_ > 0 ? 4 * kEps : 0;  // rounds the two ends outward
    const T bound = mul_add(slack, abs(reading.value) + reading.bound, reading.bound);
    const T lower = reading.value - bound, upper = reading.value + bound;
    if (const Truth<D> direct = reading.present() && count == 1.0; any(direct)) {
      const T a = lower / gain, b = upper / gain;
      for (int j = 0; j < n; ++j) {
        const Truth<D> here = direct && h[j] != 0.0;
        box_.lower[j] = select(here, max(min(a, b), box_.lower[j]), box_.lower[j]);
        box_.upper[j] = select(here, min(max(a, b), box_.upper[j]), box_.upper[j]);
      }
    }
    if (const Truth<D> oblique = reading.present() && count != 1.0; any(oblique)) {
      const T unit = inverse_power_of_two(max(dot(abs(h), s_), 1e-150 * max_abs(h)));
      const Vector<D> normal = unit * h, v = Q_ * normal;
      const T middle = dot(normal, c_);
      cut(v, {dot(normal, v), square(dot(abs(normal), s_)), dot(abs(normal), abs(c_))},
          unit * lower - middle, unit * upper - middle, oblique);
    }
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
    cut(v, {Q_(j, j), Q_(j, j), abs(c_[j])}, box_.lower[j] - c_[j], box_.upper[j] - c_[j], active);
  }

  /// h'Q h for a normal h, and the sizes of the terms in that and in h'c.
  struct Extent {
    T squared, size_of_squared, size_of_middle;
  };

  /// The least ellipsoid around the part with below <= h'(x - c) <= above. v is Q h.
  [[gnu::noinline]] void cut(const Vector<D>& v, const Extent& extent, T below, T above,
                             Truth<D> active) {
    constexpr double kThinnest = 1024;  // in margins: across less, there is only rounding to cut
    const D n = c_.rows();
    const auto [q, S, z] = extent;
    const T allowed = mul_add(margin_, z, sqrt(mul_add(2 * margin_, S, max(q, 0.0))));
    consistent_ = consistent_ && !(active && (below > above || max(below, -above) > allowed));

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
  Truth<D> consistent_ = true;
  double margin_;
};

}  // namespace ellipsa
