// A second bound on the state, which caps an ellipsoid in the directions that no sensor sees.
//
// Each sum or cut of least volume inflates the axes that it does not act on, and the factors
// compound. The envelope is the error of a linear observer, where nothing compounds: the image of
// the first ellipsoid, plus the images W_j of all the noises since. For any weights k_j their sum
// lies in the ellipsoid (sum k_j)(sum W_j/k_j), and the second factor obeys Kalman's recursion for
// a covariance. So it is bounded if the system is detectable, and the first only counts the terms.
#pragma once

#include "sets/enclose.hpp"

namespace ellipsa {

/// The state lies in center + the ellipsoid of shape `image` + that of shape count `noise`.
template <class D>
struct Envelope {
  using T = Real<D>;

  Vector<D> center;
  Matrix<D> image, noise;
  T count;  ///< zero if there is no envelope yet

  /// One step: x+ - to = J (x - from) + a point of each of the summands.
  struct Step {
    const Matrix<D>& J;
    const Vector<D>& from;
    const Vector<D>& to;
    Summands<D> added;
  };

  Truth<D> usable() const {
    T size = 0.0;  // the diagonal of a shape bounds the rest
    for (int i = 0; i < center.rows(); ++i) size += abs(center[i]) + image(i, i) + noise(i, i);
    return count > 0.0 && is_finite(size);
  }

  /// True where there is none, or where it has forgotten its start and `count` only loosens it.
  Truth<D> spent() const {
    Truth<D> forgotten = true;
    for (int i = 0; i < center.rows(); ++i) {
      forgotten = forgotten && image(i, i) <= kForgotten * noise(i, i);
    }
    return forgotten || !usable();
  }

  [[gnu::noinline]] void restart(Truth<D> active, const Vector<D>& c, const Matrix<D>& Q) {
    center = select(active, c, center);
    image = select(active, Q, image);
    noise = select(active, kSeed * Q, noise);
    count = select(active, kRoundingWeight, count);
  }

  [[gnu::noinline]] void predict(const Step& step, double margin) {
    const D n = center.rows();
    const Vector<D> offset = center - step.from;
    center = step.to + step.J * offset;
    map(image, step.J, margin);
    map(noise, step.J, margin);
    for (int i = 0; i < n; ++i) {  // a box is a sum of segments
      noise(i, i) = mul_add(step.added.box[i], step.added.box[i], noise(i, i));
      count += select(step.added.box[i] > 0.0, 1.0, 0.0);
    }
    T trace = 0.0;
    for (int i = 0; i < n; ++i) trace += (*step.added.shape)(i, i);
    add_multiple(noise.data(), T(1.0), step.added.shape->data(), noise.size());
    count += select(trace > 0.0, 1.0, 0.0);
    for (int i = 0; i < n; ++i) noise(i, i) *= 1 + n * margin;
    add_rounding(step.added.rounding + margin * (abs(step.J) * abs(offset) + abs(step.to)), true);
  }

  /// Takes in |value - h'x| <= bound. Any gain is sound. This one is Kalman's for `noise` alone, so
  /// a state that no noise reaches keeps the bound that prediction gives it.
  [[gnu::noinline]] void update(const Vector<D>& h, T value, T bound, Truth<D> active,
                                double margin) {
    const D n = center.rows();
    const T unit = inverse_power_of_two(max_abs(h)), r = unit * bound;
    const Vector<D> scaled = unit * h, spread = noise * scaled, zeros(n, {}, 0.0);
    const T q = dot(scaled, spread);
    active = active && count > 0.0 && q > kLeastGain * r * r;
    if (!any(active)) return;
    const Vector<D> normal = select(active, scaled, zeros), size = abs(normal);
    const Vector<D> v = select(active, spread, zeros), w = image * normal;
    const T y = select(active, unit * value, 0.0);
    const T innovation = select(active, mul_add(r, r, q) + kTiny, 1.0);
    const Vector<D> gain = (1.0 / innovation) * v, pull = abs(gain);
    const T lost = select(active, n * margin, 0.0);
    correct(image, normal, gain, w, dot(normal, w) + kTiny, lost);
    correct(noise, normal, gain, v, innovation, lost);
    const Vector<D> slack = margin * (abs(center) + (abs(y) + dot(size, abs(center))) * pull);
    center = center + (y - dot(normal, center)) * gain;
    count += select(active, 1.0, 0.0);
    add_rounding(slack, active);
  }

  /// The half-widths about `center`.
  Vector<D> reach() const { return diagonal_roots(image) + sqrt(count) * diagonal_roots(noise); }

  /// How many times wider than the envelope an ellipsoid may get before it is cut back. A cut of
  /// least volume changes nothing below sqrt(n).
  static double tolerance(int n) { return std::sqrt(n + 2.0); }

 private:
  /// The seed gives a gain to an unstable state that has no noise.
  static constexpr double kSeed = 0x1p-30, kForgotten = 0x1p-10, kRoundingWeight = 0x1p-6;
  /// A reading that would get less is not worth its time, or its term in `count`.
  static constexpr double kLeastGain = 0x1p-5;

  /// At least the square of sum |h_j| sqrt(Q_jj), which bounds the terms of h'Q h.
  static T size_of_form(const T* h, const Matrix<D>& Q) {
    T sum = 0.0;
    for (int j = 0; j < Q.rows(); ++j) sum = mul_add(h[j] * Q(j, j), h[j], sum);
    return static_cast<double>(Q.rows()) * sum;
  }

  /// Q becomes J Q J', rounded outward.
  [[gnu::noinline]] static void map(Matrix<D>& Q, const Matrix<D>& J, double margin) {
    const D n = Q.rows();
    Vector<D> size(n);
    for (int i = 0; i < n; ++i) size[i] = size_of_form(J.row(i), Q);
    const Matrix<D> JQ = J * Q;
    for (int i = 0; i < n; ++i) {
      for (int j = 0; j <= i; ++j) Q(i, j) = Q(j, i) = dot(JQ.row(i), J.row(j), n);
      Q(i, i) = mul_add(n * margin, size[i], Q(i, i)) + kTiny;
    }
  }

  /// Q becomes Q - K v' - v K' + q K K', rounded outward. v is Q h.
  static void correct(Matrix<D>& Q, const Vector<D>& h, const Vector<D>& K, const Vector<D>& v, T q,
                      T lost) {
    const T size = size_of_form(h.data(), Q) + q;
    for (int i = 0; i < Q.rows(); ++i) {
      const T rest = mul_add(q, K[i], -v[i]), terms = 2.0 * mul_add(size * K[i], K[i], Q(i, i));
      for (int j = 0; j <= i; ++j) {
        Q(i, j) = Q(j, i) = mul_add(rest, K[j], mul_add(-K[i], v[j], Q(i, j)));
      }
      Q(i, i) = mul_add(lost, terms, Q(i, i));
    }
  }

  void add_rounding(const Vector<D>& slack, Truth<D> active) {
    const D n = center.rows();
    for (int i = 0; i < n; ++i) {
      noise(i, i) += select(active, mul_add(n / kRoundingWeight * slack[i], slack[i], kTiny), 0.0);
    }
    count += select(active, kRoundingWeight, 0.0);
  }
};

}  // namespace ellipsa
