// The least squared Mahalanobis distance over bounded errors and unknown correlation: all five
// tests of Pfaff, Noack and Hanebeck ("Data validation in the presence of stochastic and
// set-membership uncertainties") as one concave problem,
//   d2 = max  z' S^-1 z - tP - tQ   over tP, tQ >= 0 and tA + tB = 1,
//   S  = P/tP + Q/tQ + (1 - r + r/tA) A + (1 - r + r/tB) B.
// Every t gives a separating direction, and so a lower bound, and admissible errors, and so an
// upper bound. Newton's method with a logarithmic barrier closes the gap between them.
#pragma once

#include "validation/split.hpp"

namespace ellipsa {

/// The bounded errors that attain the upper bound, and the two vectors whose outer product is the
/// cross-covariance that does, all in the common space.
template <class M>
using Witness = Four<Vector<M>>;

template <class M>
class Gate {
 public:
  using T = Real<M>;
  using Flags = Truth<M>;

  /// The search ends when the bracket is this narrow, relative to max(1, d2).
  static constexpr double kTolerance = 1e-9;

  /// With a threshold that is not NaN, the search also ends once that is outside the bracket.
  Gate(const Four<Flags>& nonzero, T correlation, T threshold, Flags active)
      : threshold_(threshold), open_(active) {
    const Flags pair = nonzero[kA] && nonzero[kB] && correlation > 0.0;
    free_ = {nonzero[kP], nonzero[kQ], pair, pair};
    r_ = select(pair, correlation, 0.0);
  }

  T lower() const { return lower_; }
  T upper() const { return upper_; }
  Flags open() const { return open_; }

  void narrow(T lower, T upper, Flags where) {
    where = where && open_;
    lower_ = select(where, max(lower, lower_), lower_);
    upper_ = select(where, min(upper, upper_), upper_);
    open_ = open_ && !(lower_ > threshold_ || upper_ <= threshold_ || lower_ == kInf ||
                       (upper_ - lower_ <= kTolerance * max(lower_, 1.0) && is_nan(threshold_)) ||
                       upper_ - lower_ <= 1e-3 * kTolerance * lower_);
  }

  /// The distance without the sets and the correlation is an upper bound, and often the answer.
  void try_plain(const Matrix<M>& C, const Vector<M>& z) {
    const Definite<M> solver(C);
    const T plain = solver.form(z);
    narrow(select(free_[kP] || free_[kQ] || free_[kA], 0.0, plain), plain,
           solver.regular() && plain < kHuge);
  }

  /// Goes on until the lanes are closed, the splitter distrusts itself, or the evaluations run out.
  /// Where a lane improves its upper bound, `witness`, if given, receives the reason.
  template <class Splitter>
  void search(const Splitter& splitter, int evaluations, Witness<M>* witness) {
    const Matrix<M> C = splitter.covariance();
    const Flags regular = Definite<M>(C).regular();
    Flags going = open_;
    Four<T> t = start(splitter, going);
    Step step{t, {0.0, 0.0, 0.0, 0.0}, 0.0, -kInf, 0.0, kInf};
    for (; evaluations > 0 && any(going = going && open_); --evaluations) {
      const auto inverse = for_sources([&](int i) { return 1.0 / t[i]; });
      const auto varying =
          for_sources([&](int i) { return i < kA ? inverse[i] : r_ * inverse[i]; });
      const auto w =
          for_sources([&](int i) { return i < kA ? varying[i] : 1.0 - r_ + varying[i]; });
      const auto share = for_sources([&](int i) { return i < kA ? T(1.0) : varying[i] / w[i]; });
      splitter.evaluate(w, [&](const Split<M>& split, const auto& product) {
        going = going && split.trusted;
        const auto s = for_sources(
            [&](int i) { return select(free_[i], share[i] * split.energy[i] * inverse[i], 0.0); });
        certify(split, w, share, s, {C, splitter.z(), regular}, going, witness);
        if (!any(going && open_)) return;
        advance(step, t, s, split.f,
                [&](int i, int j) { return share[i] * share[j] * product(i, j); });
      });
      t = for_sources(
          [&](int i) { return step.from[i] * mul_add(step.length, step.change[i], 1.0); });
    }
  }

 private:
  /// The last accepted point, and the relative change that is being tried from it.
  struct Step {
    Four<T> from, change;
    T length, value, promise, mu;
  };
  struct Plain {
    const Matrix<M>& C;
    const Vector<M>& z;
    Flags regular;
  };
  /// How far each source reaches along l, and the largest deviation that the correlation allows.
  struct Reach {
    Four<T> of;
    T sigma;
  };

  Reach bound_below(const Split<M>& split, const Four<T>& w, Flags where) {
    const auto of = for_sources(
        [&](int i) { return select(i >= kA || free_[i], sqrt(split.energy[i] / w[i]), 0.0); });
    const T variance = mul_add(of[kA], of[kA], of[kB] * mul_add(r_ + r_, of[kA], of[kB]));
    const T excess = split.f - of[kP] - of[kQ] - split.guard;
    const T lower = select(variance <= square(split.floor), kInf, excess * (excess / variance));
    // Sets are closed, with the usual slack: a z on the very edge of the finite region is within
    // it.
    narrow(select(excess > kBoundarySlack * split.f, lower, 0.0), select(split.f == 0.0, 0.0, kInf),
           where);
    return {of, sqrt(variance)};
  }

  // At the optimum tP and tQ are the reaches of the sets, along the l whose deviation is d.
  template <class Splitter>
  Four<T> start(const Splitter& splitter, Flags& going) {
    Four<T> t;
    const Four<T> ones = {1.0, 1.0, 1.0, 1.0};
    splitter.evaluate(ones, [&](const Split<M>& split, const auto& /*product*/) {
      going = going && split.trusted;
      const auto [of, sigma] = bound_below(split, ones, going);
      const T sets = of[kP] + of[kQ], all = sets + sigma;
      const T d = sqrt(select(threshold_ > 0.0, threshold_, max(lower_, 1.0)));
      const T scale = d / max(sigma, 1e-5 * all), least = max(0.01 * sets, 1e-6 * all);
      const T part = select(free_[kA], clamp(of[kA] / (of[kA] + of[kB]), 0.01, 0.99), 0.5);
      t = {select(free_[kP], max(of[kP], least) * scale, 1.0),
           select(free_[kQ], max(of[kQ], least) * scale, 1.0), part, 1.0 - part};
    });
    return t;
  }

  // s_P and s_Q are the squared gauges of the parts that the sets take.
  ELLIPSA_INLINE void certify(const Split<M>& split, const Four<T>& w, const Four<T>& share,
                              const Four<T>& s, const Plain& plain, Flags where,
                              Witness<M>* witness) {
    const T tau = max(s[kA], s[kB]), unit = select(tau > 0.0, 1.0 / sqrt(tau), 0.0);
    const Witness<M> errors = for_sources([&](int i) {
      return (i < kA ? 1.0 / sqrt(max(s[i], 1.0)) : share[i] * unit) * split.parts[i];
    });
    // If the sets can take their parts, the rest costs this much, and no inverse of C is needed.
    const T rest = (1.0 - r_) * (split.energy[kA] / w[kA] + split.energy[kB] / w[kB]);
    T upper = select(max(s[kP], s[kQ]) <= 1 + 4 * kBoundarySlack, rest + tau, kInf);
    if (any(plain.regular)) {
      Matrix<M> C = plain.C;
      for (int i = 0; i < C.rows(); ++i) {
        add_multiple(C.row(i), errors[kA][i], errors[kB].data(), i + 1);
        add_multiple(C.row(i), errors[kB][i], errors[kA].data(), i + 1);
      }
      const Definite<M> solver(C);
      const T direct = solver.form(plain.z - errors[kP] - errors[kQ]);
      upper = select(plain.regular && solver.regular(), min(direct, upper), upper);
    }
    if (witness != nullptr) {
      const Flags better = where && open_ && upper <= upper_;
      for (int i = 0; i < 4; ++i) (*witness)[i] = select(better, errors[i], (*witness)[i]);
    }
    upper_ = select(where && open_, min(upper, upper_), upper_);
    bound_below(split, w, where);
  }

  /// Accepts t if it gained enough and finds the next direction, or else halves the step.
  template <class Product>
  ELLIPSA_INLINE void advance(Step& step, const Four<T>& t, const Four<T>& s, T f,
                              const Product& product) const {
    const T value = f - select(free_[kP], t[kP], 0.0) - select(free_[kQ], t[kQ], 0.0);
    T ratio = 1.0, count = 0.0, residual = 0.0;
    const T tau = max(s[kA], s[kB]);
    const auto slack = for_sources(
        [&](int i) { return select(free_[i], t[i] * ((i < kA ? T(1.0) : tau) - s[i]), 0.0); });
    ELLIPSA_UNROLL for (int i = 0; i < 4; ++i) {
      ratio *= mul_add(step.length, step.change[i], 1.0);
      count += select(free_[i], 1.0, 0.0);
      residual += abs(slack[i]);
    }
    const T gain = mul_add(step.mu, log(ratio), value - step.value);
    const Flags accepted = !(gain < 0.1 * step.length * step.promise - 1e-13 * f);

    const T aim =
        max(clamp(residual / f, 1e-3, 0.1) * residual, 0.1 * kTolerance * max(lower_, 1.0));
    const T mu = min(step.mu, aim / max(count, 1.0));
    const auto g = for_sources(
        [&](int i) { return select(free_[i], mul_add(t[i], s[i], i < kA ? mu - t[i] : mu), 0.0); });
    const auto hessian = [&](int i, int j) {
      const T cross = -2.0 * product(i, j);
      return i == j ? cross + mul_add(2.0 * t[i], s[i], max(mu, slack[i])) : cross;
    };
    // The three free directions: tP, tQ, and tA against tB.
    using Three = std::conditional_t<kOnLanes<T>, Fixed<3>, Large>;
    Three three{};
    if constexpr (!kOnLanes<T>) three.size = 3;
    Matrix<Three> N(three, three);
    Vector<Three> slope(three);
    const auto along_pair = [&](T of_a, T of_b) { return t[kB] * of_a - t[kA] * of_b; };
    ELLIPSA_UNROLL for (int i = 0; i < 2; ++i) {
      N(i, i) = select(free_[i], hessian(i, i), 1.0);
      N(2, i) = along_pair(hessian(kA, i), hessian(kB, i));
      slope[i] = g[i];
    }
    N(1, 0) = hessian(kQ, kP);
    const T between = hessian(kA, kB);
    N(2, 2) = select(
        free_[kA],
        along_pair(along_pair(hessian(kA, kA), between), along_pair(between, hessian(kB, kB))),
        1.0);
    slope[2] = along_pair(g[kA], g[kB]);
    // The ridge keeps the matrix definite where cancellation has taken its last digits.
    ELLIPSA_UNROLL for (int i = 0; i < 3; ++i) N(i, i) +=
        1e-14 * (i < 2 ? t[i] * s[i] : tau * t[kA] * t[kB]);
    const Definite<Three> solver(N);
    const Vector<Three> x = solver.finish(solver.reduce(slope));
    const Four<T> change = {x[0], x[1], t[kB] * x[2], -t[kA] * x[2]};
    T limit = 1.0;  // a weight may fall or rise by a factor of a hundred
    ELLIPSA_UNROLL for (int i = 0; i < 4; ++i) {
      limit = max(limit, max(change[i] * (-1 / 0.99), change[i] * 0.01));
      step.from[i] = select(accepted, t[i], step.from[i]);
      step.change[i] = select(accepted, change[i], step.change[i]);
    }
    step.length = select(accepted, 1.0 / limit, 0.5 * step.length);
    step.value = select(accepted, value, step.value);
    step.promise = select(accepted, dot(slope, x), step.promise);
    step.mu = select(accepted, mu, step.mu);
  }

  Four<Flags> free_;  // whether each t is a variable
  T r_, threshold_;
  T lower_ = 0.0, upper_ = kInf;
  Flags open_;
};

}  // namespace ellipsa
