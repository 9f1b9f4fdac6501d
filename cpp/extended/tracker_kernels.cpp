// The tracker of extended objects: one track in each lane, scan by scan and point by point.
#include "batch/loop.hpp"
#include "extended/arguments.hpp"

namespace ellipsa::extended {
namespace {

constexpr const char* kTrackSignature =
    "prior.mean(n), prior.cov(n,n), scans(T,K,d), noise_cov(T,K,d,d), dt(T|1), u(T,n), "
    "tracker.dt(), tracker.velocity_noise(d,d), tracker.shape_noise(s,s), tracker.size_noise(), "
    "tracker.turn_noise(), tracker.gate(), tracker.scaling_mean(), tracker.scaling_variance() -> "
    "mean(T,n), cov(T,n,n), final_mean(n), final_cov(n,n), log_likelihood(T), accepted?(T,K), "
    "consistent?(T)";

namespace in {
enum {
  kScans = 2,
  kNoise,
  kStep,
  kInput,
  kPeriod,
  kVelocity,
  kShape,
  kSize,
  kTurn,
  kGate,
  kScaling
};
}
namespace out {
enum { kStates = 0, kFinal = 2, kLogLikelihood = 4, kAccepted, kConsistent };
}
namespace option {
enum { kMethod = 2, kMoves, kHasInput };
}

/// One group of tracks.
template <class D>
class Tracker {
 public:
  using T = Real<D>;

  Tracker(Items<T>& items, D n)
      : state_(read_state(items, n)),
        model_(read_model(items, option::kMethod, in::kScaling)),
        period_(items.scalar(in::kPeriod)),
        size_noise_(items.scalar(in::kSize)),
        turn_noise_(items.scalar(in::kTurn)),
        threshold_(gate_threshold(items.scalar(in::kGate))),
        items_(items) {}

  void run() {
    run_over_time(
        items_, items_.extent(1), [&](int t) { predict(t); }, [&](int t) { absorb(t); },
        [&](int t) { record(t); });
    put_state(items_, out::kFinal, state_);
  }

 private:
  /// The noises are those of one period. A step of k periods equals k steps of one.
  void predict(int t) {
    const T dt = items_.scalar({in::kStep, t}), periods = dt / period_;
    items_.fail(dt < 0.0, cause::kNegative, in::kStep);
    if constexpr (!std::is_same_v<D, Seen>) {
      if (items_.flag(option::kMoves)) {
        coast(state_, dt);
        add_block(kVelocityX, 2, periods, in::kVelocity);
        if (any(dt > period_)) add_drift(dt, periods);
      }
    }
    if (items_.flag(option::kHasInput)) {
      state_.mean = state_.mean + items_.vector({in::kInput, t}, state_.mean.rows());
    }
    add_shape_noise(state_, periods * size_noise_, periods * turn_noise_);
    add_block(kA, 3, periods, in::kShape);
  }

  /// The velocity gains its noise Q at the end of each period, and that moves the center for the
  /// rest of the step. The sums over k periods of length p are Q p k(k - 1)/2 between center and
  /// velocity, and Q p^2 (k - 1)k(2k - 1)/6 for the center. With kQ for the velocity, their
  /// determinant is a multiple of k^2 - 1, so they are semidefinite for every real k >= 1.
  void add_drift(T dt, T periods) {
    const T rest = select(dt > period_, dt - period_, 0.0);
    for (int i = 0; i < 2; ++i) {
      for (int j = 0; j < 2; ++j) {
        const T cross = 0.5 * rest * (periods * items_.entry(in::kVelocity, i, j));
        state_.cov(kX + i, kX + j) += cross * ((dt + rest) / 3.0);
        state_.cov(kX + i, kVelocityX + j) += cross;
        state_.cov(kVelocityX + j, kX + i) = state_.cov(kX + i, kVelocityX + j);
      }
    }
  }

  void add_block(int first, int size, T factor, int input) {
    for (int i = 0; i < size; ++i) {
      for (int j = 0; j < size; ++j) {
        state_.cov(first + i, first + j) += factor * items_.entry(input, i, j);
      }
    }
  }

  void absorb(int t) {
    constexpr int kPointsInPulse = kOnLanes<T> ? 256 : 1;
    const int points = items_.extent(2);
    Truth<D> saw_any = false, took_any = false;
    log_likelihood_ = 0.0;
    for (int k = 0; k < points; ++k) {
      const Vector<Plane> z = read_pair(items_, {in::kScans, t, k});
      items_.fail(from_lanes<T>(has_infinity(z)), cause::kInfinite, in::kScans);
      const Truth<D> present = items_.live() && from_lanes<T>(is_present(z));
      const Truth<D> taken =
          any(present) ? take({z, read_square(items_, {in::kNoise, t, k})}, present) : present;
      items_.put_verdict({out::kAccepted, std::ptrdiff_t{t} * points + k}, taken);
      saw_any = saw_any || present;
      took_any = took_any || taken;
      if (++since_pulse_ < kPointsInPulse) continue;
      since_pulse_ = 0;
      if (!items_.pulse()) return;
    }
    consistent_ = took_any || !saw_any;
  }

  /// Updates the lanes of `wanted` whose point passes the gate, and returns them.
  Truth<D> take(const Point& point, Truth<D> wanted) {
    items_.fail(wanted && from_lanes<T>(!all_finite(point.noise)), cause::kNotFinite, in::kNoise);
    if (any(threshold_ < kInf)) {
      wanted = wanted && !(from_lanes<T>(gate_distance2(state_, point)) > threshold_);
      if (!any(wanted)) return wanted;
    }
    T log_likelihood = 0.0;
    if (any(items_.live() && !wanted)) {
      State<D> updated = state_;
      log_likelihood = update(updated, point, model_);
      state_ = select(wanted, updated, state_);
    } else {
      log_likelihood = update(state_, point, model_);
    }
    items_.fail(wanted && is_nan(log_likelihood), cause::kOutOfRange);
    log_likelihood_ += select(wanted, log_likelihood, 0.0);
    return wanted;
  }

  void record(int t) {
    put_state(items_, {out::kStates, t}, state_);
    items_.put({out::kLogLikelihood, t}, log_likelihood_);
    items_.put_verdict({out::kConsistent, t}, consistent_);
  }

  State<D> state_;
  Model model_;
  T period_, size_noise_, turn_noise_, threshold_, log_likelihood_ = 0.0;
  Truth<D> consistent_ = true;
  Items<T>& items_;
  int since_pulse_ = 0;
};

constexpr auto kTrack = []<class D>(Items<Real<D>>& items, D n) {
  while (items.next()) Tracker<D>(items, n).run();
};

// Through a factor, so that a transition that cancels leaves no negative variance.
constexpr auto kTransform = []<class D>(Items<Real<D>>& items, D n) {
  while (items.next()) {
    const State<D> state = read_state(items, n);
    const Matrix<D> F = items.matrix(2, n, n), noise = items.matrix(3, n, n);
    const Vector<D> mean = F * state.mean;
    items.fail(mean[kA] == 0.0 || mean[kB] == 0.0,
               "makes the ellipse unbounded: it must not take a or b to zero", 2);
    const Matrix<D> root = factor_semidefinite(state.cov, diagonal_roots(state.cov)).factor;
    put_state(items, 0, State<D>{mean, gram(F * root) + noise});
  }
};

void copy_period(Items<Lanes>& items) {
  while (items.next()) {
    const Lanes dt = items.scalar(0);
    items.fail(dt <= 0.0, cause::kNotPositive, 0);
    items.put(0, dt);
  }
}

// The noise of a missing point may be anything.
void point_noise(Items<Lanes>& items) {
  while (items.next()) {
    const Matrix<Plane> unused({}, {}, 0.0);
    const Matrix<Plane> cov =
        select(is_present(read_pair(items, 0)), read_square(items, 1), unused);
    items.fail(!all_finite(cov), cause::kNotFinite, 1);
    items.put(0, check_semidefinite(items, 1, cov).factor);
  }
}

const Declarations kDeclarations = [](Registry& registry) {
  declare<5, 7>(registry, "extended_track", kTrackSignature, kTrack);
  declare(registry, "extended_transform",
          "state.mean(n), state.cov(n,n), transition(n,n), process_noise(n,n) -> mean(n), cov(n,n)",
          kTransform);
  declare_on_lanes<copy_period>(registry, "extended_period", "dt() -> copy()");
  declare_on_lanes<point_noise>(registry, "extended_point_noise",
                                "points(d), noise_cov(d,d) -> factor(d,d)");
};

}  // namespace
}  // namespace ellipsa::extended
