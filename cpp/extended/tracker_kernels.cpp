// The tracker of extended objects: one track in each lane, scan by scan and point by point.
#include "batch/loop.hpp"
#include "extended/arguments.hpp"
#include "extended/order.hpp"

namespace ellipsa::extended {
namespace {

constexpr Text kTracker =
    "ExtendedObjectTracker = noise_factor(2,2), dt(), velocity_noise(2,2)=0, shape_noise(3,3)=0, "
    "size_noise(), turn_noise(), gate()=0, scaling_mean()=0, scaling_variance()=0;";

// The noises of the points come as factors. Without them, or without `dt`, the tracker's own hold.
using TrackNames =
    Kernel<"extended_track",
           "state:ExtendedObject(n), tracker:ExtendedObjectTracker(), z(T,K,2)=0, "
           "noise_cov(T,K,2,2)=0, dt(T|1)=0, u(T,n)=0, sensor(T,2)=0, clutter(T,K)=0, predict?, "
           "update?, model, moves?"
           " -> steps:ExtendedObject(T,n), steps.consistent?(T), final:ExtendedObject(n), "
           "final.consistent?(), log_likelihood(T), accepted?(T,K)",
           kObject, kTracker>;

/// The noise of least trace among the points of a scan, and the first of several that tie.
struct SharpestNoise {
  Matrix<Plane> factor{{}, {}, 0.0};
  Mask found = false;

  void consider(const Matrix<Plane>& noise, Mask wanted) {
    // The traces of one noise in two orientations differ by rounding.
    const Mask sharper = dot(noise, noise) < (1 - noise_level(4)) * dot(factor, factor);
    factor = select(wanted && (sharper || !found), noise, factor);
    found = found || wanted;
  }
};

/// One group of tracks.
template <class D>
class Tracker : TrackNames {
 public:
  using T = Real<D>;

  Tracker(Items<T>& items, D n, ScanOrder<T>& order)
      : state_(read_state(items, in<"state">, n)),
        model_(read_model(items, option<"model">, in<"tracker.scaling_mean">,
                          in<"tracker.scaling_variance">)),
        period_(items.scalar(in<"tracker.dt">)),
        size_noise_(items.scalar(in<"tracker.size_noise">)),
        turn_noise_(items.scalar(in<"tracker.turn_noise">)),
        threshold_(gate_threshold(items.scalar(in<"tracker.gate">))),
        items_(items),
        order_(order) {}

  void run() {
    run_over_time(
        items_, signature, [&](int t) { predict(t); }, [&](int t) { absorb(t); },
        [&](int t, bool is_last) { record(t, is_last); });
  }

 private:
  /// The noises are those of one period. A step of k periods equals k steps of one.
  void predict(int t) {
    const T dt = items_.has(in<"dt">) ? read_nonnegative(items_, {in<"dt">, t}) : period_;
    const T periods = dt / period_;
    if constexpr (!std::is_same_v<D, Seen>) {
      if (items_.flag(option<"moves">)) {
        coast(state_, dt);
        add_block(kVelocityX, 2, periods, in<"tracker.velocity_noise">);
        if (any(dt > period_)) add_drift(dt, periods);
      }
    }
    if (items_.has(in<"u">)) {
      state_.mean = state_.mean + items_.vector({in<"u">, t}, state_.mean.rows());
    }
    add_shape_noise(state_, periods * size_noise_, periods * turn_noise_);
    add_block(kA, 3, periods, in<"tracker.shape_noise">);
  }

  /// The velocity gains its noise Q at the end of each period, and that moves the center for the
  /// rest of the step. The sums over k periods of length p are Q p k(k - 1)/2 between center and
  /// velocity, and Q p^2 (k - 1)k(2k - 1)/6 for the center. With kQ for the velocity, their
  /// determinant is a multiple of k^2 - 1, so they are semidefinite for every real k >= 1.
  void add_drift(T dt, T periods) {
    const T rest = select(dt > period_, dt - period_, 0.0);
    for (int i = 0; i < 2; ++i) {
      for (int j = 0; j < 2; ++j) {
        const T cross = 0.5 * rest * (periods * items_.entry(in<"tracker.velocity_noise">, i, j));
        state_.cov(kX + i, kX + j) += cross * ((dt + rest) / 3.0);
        state_.cov(kX + i, kVelocityX + j) += cross;
        state_.cov(kVelocityX + j, kX + i) = state_.cov(kX + i, kVelocityX + j);
      }
    }
  }

  void add_block(int first, int size, T factor, In input) {
    for (int i = 0; i < size; ++i) {
      for (int j = 0; j < size; ++j) {
        state_.cov(first + i, first + j) += factor * items_.entry(input, i, j);
      }
    }
  }

  /// Each lane goes through its own points. One whose point the gate refuses moves on while the
  /// others wait, so that an update has a point in every lane that has any left.
  void absorb(int t) {
    constexpr int kPointsInPulse = kOnLanes<T> ? 256 : 1;
    const int points = items_.extent(axis<'K'>);
    const std::ptrdiff_t first = std::ptrdiff_t{t} * points;
    for (int k = 0; k < points; ++k) items_.put_verdict({out<"accepted">, first + k}, false);
    order_.start(items_, {in<"z">, t}, points);
    const Truth<D> saw_any = order_.pending();
    const Shape before = shape_of(state_.mean);
    SharpestNoise sharpest;
    log_likelihood_ = 0.0;
    for (Truth<D> pending = false; any(pending = items_.live() && order_.pending());) {
      const Point point = read_point(t, pending);
      if (const Truth<D> refused = pending && is_refused(point); any(refused)) {
        order_.advance(refused);
      } else {
        take(point, pending);
        sharpest.consider(point.noise, to_lanes(pending));
        items_.affirm_at({out<"accepted">, first}, order_.places(), pending);
        order_.advance(pending);
      }
      if (++since_pulse_ < kPointsInPulse) continue;
      since_pulse_ = 0;
      if (!items_.pulse()) return;
    }
    consistent_ = from_lanes<T>(sharpest.found) || !saw_any;
    if (!model_.is_mixture()) return;
    const Mask drifts = sharpest.found && to_lanes(size_noise_ + turn_noise_ > 0.0);
    if (!any(drifts)) return;
    const Matrix<Plane> noise = select(drifts, sharpest.factor, Matrix<Plane>({}, {}, 0.0));
    set_shape(state_.mean, restore_hidden_axes(before, shape_of(state_.mean), noise));
  }

  /// A NaN in the noise, the sensor or the clutter comes from an item that failed its own check.
  Point read_point(int t, Truth<D> wanted) {
    const auto entry = [&](In input, int i, int j) {
      return items_.entry_at({input, t}, order_.places(), i, j);
    };
    const In noise = in<"noise_cov">;
    Point point = {pair(entry(in<"z">, 0, 0), entry(in<"z">, 1, 0)),
                   items_.has(noise) ? by_rows(entry(noise, 0, 0), entry(noise, 0, 1),
                                               entry(noise, 1, 0), entry(noise, 1, 1))
                                     : read_square(items_, in<"tracker.noise_factor">)};
    if (items_.has(in<"sensor">)) point.sensor = read_pair(items_, {in<"sensor">, t});
    if (items_.has(in<"clutter">)) point.clutter = entry(in<"clutter">, 0, 0);
    const Mask finite =
        all_finite(point.noise) && all_finite(point.sensor) && is_finite(point.clutter);
    items_.fail(wanted && from_lanes<T>(!finite), cause::kNotFinite, noise);
    return point;
  }

  Truth<D> is_refused(const Point& point) const {
    if (!any(threshold_ < kInf)) return false;
    return from_lanes<T>(gate_distance2(state_, point)) > threshold_;
  }

  void take(const Point& point, Truth<D> wanted) {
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
  }

  void record(int t, bool is_last) {
    put_state(items_, {out<"steps">, t}, state_);
    items_.put({out<"log_likelihood">, t}, log_likelihood_);
    items_.put_verdict({out<"steps.consistent">, t}, consistent_);
    if (!is_last) return;
    put_state(items_, out<"final">, state_);
    items_.put_verdict(out<"final.consistent">, consistent_);
  }

  State<D> state_;
  Model model_;
  T period_, size_noise_, turn_noise_, threshold_, log_likelihood_ = 0.0;
  Truth<D> consistent_ = true;
  Items<T>& items_;
  ScanOrder<T>& order_;
  int since_pulse_ = 0;
};

struct Track : TrackNames {
  using Unrolled = Sizes<5, 7>;
  static void run(auto& items, auto n) {
    ScanOrder<Real<decltype(n)>> order;
    while (items.next()) Tracker<decltype(n)>(items, n, order).run();
  }
};

// Through a factor, so that a transition that cancels leaves no negative variance.
struct Transform : Kernel<"extended_transform",
                          "state:ExtendedObject(n), transition(n,n)=I, "
                          "process_noise(n,n)=0 -> state:ExtendedObject(n)",
                          kObject> {
  template <class D>
  static void run(Items<Real<D>>& items, D n) {
    while (items.next()) {
      const State<D> state = read_state(items, in<"state">, n);
      const Matrix<D> F = items.matrix(in<"transition">, n, n);
      const Matrix<D> noise = items.matrix(in<"process_noise">, n, n);
      const Vector<D> mean = F * state.mean;
      items.fail(mean[kA] == 0.0 || mean[kB] == 0.0,
                 "makes the ellipse unbounded: it must not take a or b to zero", in<"transition">);
      const Matrix<D> root = factor_semidefinite(state.cov, diagonal_roots(state.cov)).factor;
      put_state(items, out<"state">, State<D>{mean, gram(F * root) + noise});
    }
  }
};

// The noise of a missing point may be anything.
struct PointNoise : Kernel<"extended_point_noise", "points(2), noise_cov(2,2) -> factor(2,2)"> {
  static void run(Items<Lanes>& items) {
    while (items.next()) {
      const Matrix<Plane> unused({}, {}, 0.0);
      const Matrix<Plane> cov = select(is_present(read_pair(items, in<"points">)),
                                       read_square(items, in<"noise_cov">), unused);
      items.fail(!all_finite(cov), cause::kNotFinite, in<"noise_cov">);
      items.put(out<"factor">, check_semidefinite(items, in<"noise_cov">, cov).factor);
    }
  }
};

// So may its clutter.
struct PointClutter : Kernel<"extended_point_clutter", "points(2), clutter() -> clutter()"> {
  static void run(Items<Lanes>& items) {
    while (items.next()) {
      const Lanes clutter =
          select(is_present(read_pair(items, in<"points">)), items.entry(in<"clutter">), 0.0);
      items.fail(!is_finite(clutter), cause::kNotFinite, in<"clutter">);
      items.fail(clutter < 0.0, cause::kNegative, in<"clutter">);
      items.put(out<"clutter">, clutter);
    }
  }
};

// And the sensor of an empty scan.
struct ScanSensor : Kernel<"extended_scan_sensor", "points(K,2), sensor(2) -> sensor(2)"> {
  static void run(Items<Lanes>& items) {
    while (items.next()) {
      Mask sees = false;
      for (int k = 0; k < items.extent(axis<'K'>) && !all(sees); ++k) {
        sees = sees || is_present(read_pair(items, {in<"points">, k}));
      }
      const Vector<Plane> sensor = select(sees, read_pair(items, in<"sensor">), pair(0.0, 0.0));
      items.fail(!all_finite(sensor), cause::kNotFinite, in<"sensor">);
      items.put(out<"sensor">, sensor);
    }
  }
};

const Declarations<Track, Transform, PointNoise, PointClutter, ScanSensor> kDeclarations;

}  // namespace
}  // namespace ellipsa::extended
