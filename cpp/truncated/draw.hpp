// Exact draws from a law on the unit ball, by rejection from its tilted Gaussian.
#pragma once

#include "truncated/tilt.hpp"

namespace ellipsa {

/// One random stream in each lane: xoroshiro128++ (Blackman and Vigna, "Scrambled linear
/// pseudorandom number generators"). Each draw has its own stream, keyed by the user's generator,
/// so it depends on neither its neighbours nor the threads.
class Stream {
 public:
  Stream(Lanes first_key, Lanes second_key)
      : x_(scramble(first_key.bits())), y_(scramble(second_key.bits() ^ x_) | 1U) {}

  /// In (0, 1].
  Lanes uniform() {
    const Bits word = rotate(x_ + y_, 17) + x_, mixed = x_ ^ y_;
    x_ = rotate(x_, 49) ^ mixed ^ (mixed << 21);
    y_ = rotate(mixed, 28);
    return 2.0 - Lanes::from_bits(word >> 12 | Lanes(1.0).bits());
  }

  Lanes exponential() {
    if (exponentials_left_ == 0) {
      exponentials_ = new_exponentials();
      exponentials_left_ = kAtOnce;
    }
    return exponentials_[--exponentials_left_];
  }

  /// By Box and Muller's transform.
  Lanes normal() {
    if (normals_left_ == 0) {
      const Block<kAtOnce> half_squares = new_exponentials();
      const auto turn = sincos(each<kAtOnce>([&](int /*j*/) { return 2 * kPi * uniform(); }));
      for (int j = 0; j < kAtOnce; ++j) {
        const Lanes radius = sqrt(2.0 * half_squares[j]);
        normals_[normals_left_++] = radius * turn.cos[j];
        normals_[normals_left_++] = radius * turn.sin[j];
      }
    }
    return normals_[--normals_left_];
  }

 private:
  /// Deviates are made in blocks, whose chains of latency overlap.
  static constexpr int kAtOnce = 4;

  Block<kAtOnce> new_exponentials() {
    return each<kAtOnce>([&](int /*j*/) {
      const Lanes x = uniform();
      return -log_near_one(x, x - 1.0).value;
    });
  }
  static Bits rotate(Bits x, int count) { return x << count | x >> (64 - count); }
  // The output function of SplitMix64.
  static Bits scramble(Bits x) {
    x = (x ^ x >> 30) * 0xbf58476d1ce4e5b9U;
    x = (x ^ x >> 27) * 0x94d049bb133111ebU;
    return x ^ x >> 31;
  }

  Bits x_, y_;
  Block<kAtOnce> exponentials_;
  Block<std::size_t{2} * kAtOnce> normals_;
  int exponentials_left_ = 0, normals_left_ = 0;
};

/// Proposals on [-1, 1] from the tangent to the log density at its mode, by inversion. They serve
/// where the density is nearly exponential, and more than half are then accepted.
class TangentProposal {
 public:
  explicit TangentProposal(const BallLaw<One>& law)
      : a_(law.a[0]),
        side_(select(law.b[0] < 0.0, -1.0, 1.0)),
        mode_(select(abs(law.b[0]) < a_, abs(law.b[0]) / a_, 1.0)),
        slope_(max(abs(law.b[0]) - a_, 1e-100)),
        fall_(expm1(-2.0 * slope_)) {}

  Mask serves() const { return a_ >= 0.0 && a_ < kHuge && (a_ <= 1.0 || slope_ * slope_ >= a_); }

  Mask attempt(Stream& stream, Mask open, Vector<One>& u) const {
    const Lanes x = max(1.0 + log1p((1.0 - stream.uniform()) * fall_) / slope_, -1.0);
    const Mask accepted = open && stream.uniform() <= exp(-0.5 * a_ * square(x - mode_));
    u[0] = select(accepted, side_ * x, u[0]);
    return accepted;
  }

 private:
  Lanes a_, side_, mode_, slope_, fall_;  // mirrored, so that the mode is not negative
};

/// Proposals u = m + sqrt(v) z, where the target is N(z; 0, I) exp(-s y) on y = 1 - |u|^2 >= 0.
///
/// The plain proposal draws z and accepts with probability exp(-s y). Far out in a tail few z fall
/// in the thin layer in which that is not tiny. The *layer* proposal then draws y itself, and z but
/// for its part along the normal e. It solves for that part and accepts by its density over the
/// slope of y, which must have a lower bound: the one used fails only beyond kReach deviations.
template <class D>
class Proposal {
 public:
  using T = Real<D>;

  explicit Proposal(const Tilt<D>& at)
      : at_(at),
        sd_(entrywise(at.v, [&](int i) { return sqrt(at.v[i]); })),
        normal_(scale_rows(sd_, at.m)),
        slope_(norm(normal_)),
        z_(sd_),
        offset_(sd_) {
    if (!any(at.s * slope_ > kLayerFrom)) return;
    normal_ = (1.0 / slope_) * normal_;
    least_slope_ = slope_ - kReach * norm(scale_rows(at.v, normal_));
    layer_ = at.s * least_slope_ > kLayerFrom;
  }

  /// Makes one attempt in each lane, and overwrites u in the `open` lanes that succeed.
  Truth<D> attempt(Stream& stream, Truth<D> open, Vector<D>& u) {
    // Every attempt takes the same numbers from the stream, whatever the other lanes need.
    for (int i = 0; i < u.rows(); ++i) z_[i] = from_lanes<T>(stream.normal());
    const T exponential = from_lanes<T>(stream.exponential()),
            uniform = from_lanes<T>(stream.uniform());
    Truth<D> accepted = false;
    if (any(open && !layer_)) {
      T y = at_.gap;
      for (int i = 0; i < u.rows(); ++i) {
        offset_[i] = sd_[i] * z_[i];
        y = mul_add(-offset_[i], mul_add(2.0, at_.m[i], offset_[i]), y);
      }
      accepted = open && !layer_ && y >= 0.0 && at_.s * y <= exponential;
      for (int i = 0; i < u.rows(); ++i) u[i] = select(accepted, at_.m[i] + offset_[i], u[i]);
    }
    if (any(open && layer_)) {
      const Truth<D> in_layer = open && layer_ && uniform <= place_at_depth(exponential / at_.s);
      u = select(in_layer, at_.m + offset_, u);
      accepted = accepted || in_layer;
    }
    return accepted;
  }

 private:
  /// A normal deviate passes this with probability 1e-19, which no 52-bit draw could resolve.
  static constexpr double kReach = 9;
  /// The layer accepts 2 sqrt(2 pi) s least_slope times as often, at less than twice the cost.
  static constexpr double kLayerFrom = 0.4;

  /// Moves z along the normal to the depth y. Returns the probability with which to accept it.
  T place_at_depth(T y) {
    add_multiple(z_.data(), -dot(z_, normal_), normal_.data(), z_.rows());
    offset_ = scale_rows(sd_, z_);
    const Vector<D> step = scale_rows(sd_, normal_);
    // The part x along the normal solves |step|^2 x^2 + 2 half x = room.
    const T half = slope_ + dot(offset_, step), room = at_.gap - y - dot(offset_, offset_);
    const T slope = sqrt(mul_add(dot(step, step), room, half * half)), x = room / (half + slope);
    add_multiple(offset_.data(), x, step.data(), z_.rows());
    return select(slope >= least_slope_, exp(-0.5 * x * x) * least_slope_ / slope, 0.0);
  }

  const Tilt<D>& at_;
  Vector<D> sd_, normal_;
  T slope_, least_slope_ = 0.0;  // of -y/2 along the normal
  Truth<D> layer_ = false;
  Vector<D> z_, offset_;
};

}  // namespace ellipsa
