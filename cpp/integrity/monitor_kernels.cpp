// Integrity monitors: the probabilities of a missed detection, their inverses, and RAIM.
#include "batch/declare.hpp"
#include "integrity/parity.hpp"
#include "integrity/tangent.hpp"
#include "quadform/mass.hpp"
#include "quadform/probabilities.hpp"
#include "quadform/quantile.hpp"

namespace ellipsa {
namespace {

template <class T>
T read_positive(Items<T>& items, int input) {
  const T value = items.scalar(input);
  items.fail(value <= 0.0, cause::kNotPositive, input);
  return value;
}

template <class T>
T read_nonnegative(Items<T>& items, int input) {
  const T value = items.scalar(input);
  items.fail(value < 0.0, cause::kNegative, input);
  return abs(value);
}

template <class T>
T read_probability(Items<T>& items, int input) {
  const T p = items.scalar(input);
  items.fail(p < 0.0 || p > 1.0, cause::kNotProbability, input);
  return p;
}

Lanes read_dof(Items<Lanes>& items, int input) {
  const Lanes dof = read_positive(items, input);
  items.fail(dof > 1e9 || (dof + detail::kRounder) - detail::kRounder != dof,
             "is not a whole number from 1 to 1e9", input);
  return dof;
}

/// min_variance and max_variance, which are inputs `input` and `input + 1`.
template <class T>
std::pair<T, T> read_variances(Items<T>& items, int input) {
  const T least = read_nonnegative(items, input), most = read_positive(items, input + 1);
  items.fail(least > most, "exceeds max_variance", input);
  return {least, most};
}

/// Inputs 1 to 4.
Monitor read_monitor(Items<Lanes>& items) {
  const Lanes T = read_positive(items, 1), dof = read_dof(items, 2);
  const auto [least, most] = read_variances(items, 3);
  return {T, dof, least, most};
}

template <class D>
Axes<D> checked_axes(Items<Real<D>>& items, const Matrix<D>& factor) {
  const Axes<D> axes = principal_axes(factor);
  items.fail(!axes.converged, cause::kUnconverged);
  return axes;
}

/// Option 0 asks for the logarithm.
template <class T>
void put_miss(Items<T>& items, const Outcome& log_miss) {
  items.fail(from_lanes<T>(!log_miss.converged), cause::kUnconverged);
  items.put(0, from_lanes<T>(items.flag(0) ? log_miss.value : exp(log_miss.value)));
}

/// The least threshold that keeps false alarms to `p` for every covariance up to most I.
template <class T>
Lanes threshold_for(Items<T>& items, Tails& tails, Lanes p, Lanes dof, Lanes most, Mask where) {
  const Outcome level = chi2_quantile(tails, p, true, dof, where);
  const Lanes threshold = most * level.value;
  const Mask lost = p > 0.0 && p < 1.0 && !(threshold >= kTiny && threshold < kInf);
  items.fail(from_lanes<T>(where && !level.converged), cause::kUnconverged);
  items.fail(from_lanes<T>(where && lost), cause::kOutOfRange);
  return threshold;
}

constexpr auto kTangentEllipsoid = [](auto& items, auto n) {
  while (items.next()) {
    const auto contact = items.vector(0, n);
    const auto L = read_semidefinite(items, 1, n).factor;
    items.fail(is_flat(L), "is singular, and no flat ellipsoid holds a ball", 1);
    put_ellipsoid(items, 0, tangent_ellipsoid(contact, L, checked_axes(items, L), items.flag(0)));
  }
};

constexpr auto kExact = []<class D>(Items<Real<D>>& items, D n) {
  Probabilities misses(items, {Quantity::kLowerTail, items.flag(0)});
  std::vector<Term> terms;
  while (items.next()) {
    const auto bias = items.vector(0, n);
    const auto L = read_semidefinite(items, 1, n).factor;
    const Real<D> unit = 1.0 / sqrt(read_positive(items, 2));
    Vector<D> offset = unit * bias;
    const Level level = ball_terms(unit * L, offset, is_flat(L), terms);
    items.fail(from_lanes<Real<D>>(!level.converged), cause::kOutOfRange);
    misses.put(level.x, terms, to_lanes(items.live()));
  }
  misses.finish();
};

constexpr auto kDirectional = []<class D>(Items<Real<D>>& items, D n) {
  MissedDetection miss;
  while (items.next()) {
    const auto bias = items.vector(0, n);
    const auto axes = checked_axes(items, read_semidefinite(items, 1, n).factor);
    items.fail(!is_finite(norm(bias)), cause::kOutOfRange, 0);
    const StandardBall ball = whitened_tangent(bias, axes, sqrt(read_positive(items, 2)));
    put_miss(items, miss.in_ball(ball, static_cast<int>(n), to_lanes(items.live())));
  }
};

void worst_direction(Items<Lanes>& items) {
  MissedDetection miss;
  std::vector<Lanes> eigenvalues(items.extent(0));
  while (items.next()) {
    const Lanes b = read_nonnegative(items, 0);
    for (int i = 0; Lanes& value : eigenvalues) {
      value = items.entry(1, i++);
      items.fail(!is_finite(value), cause::kNotFinite, 1);
    }
    // An eigenvalue solver leaves this much of a zero.
    const Lanes noise = Tolerance(items.extent(0), items.epsilon(1)).tight *
                        max_abs(eigenvalues.data(), items.extent(0));
    for (Lanes& value : eigenvalues) {
      items.fail(value < -noise, cause::kNegative, 1);
      value = max(value, 0.0);
    }
    const Lanes T = read_positive(items, 2);
    put_miss(items, miss.worst_direction(b, eigenvalues, T, items.live()));
  }
}

void bound(Items<Lanes>& items) {
  MissedDetection miss;
  while (items.next()) {
    const Lanes b = read_nonnegative(items, 0);
    const Monitor monitor = read_monitor(items);
    put_miss(items, miss.bound(static_cast<MissBound>(items.option(1)), b, monitor, items.live()));
  }
}

void alert_threshold(Items<Lanes>& items) {
  Tails tails;
  while (items.next()) {
    const Lanes p = read_probability(items, 0), dof = read_dof(items, 1);
    const Lanes most = read_positive(items, 2);
    items.put(0, threshold_for(items, tails, p, dof, most, items.live()));
  }
}

void detectable_bias(Items<Lanes>& items) {
  MissedDetection miss;
  const auto method = static_cast<MissBound>(items.option(0));
  while (items.next()) {
    const Lanes p = read_probability(items, 0);
    const Monitor monitor = read_monitor(items);
    const Outcome bias = miss.detectable_bias(method, p, monitor, items.live());
    items.fail(!bias.converged, cause::kUnconverged);
    items.put(0, bias.value);
  }
}

/// The threshold and the detectable bias of an epoch cost far more than its fit, and in a batch
/// they mostly depend on the degrees of freedom alone. So the last ones for each are kept.
class Designs {
 public:
  /// Reads inputs 3 to 6. Both results are infinite in the lanes that are not `usable`.
  template <class T>
  std::pair<T, T> of(Items<T>& items, Lanes dof, MaskOf<T> usable) {
    const Lanes false_alarm = read_risk(items, 3), missed = read_risk(items, 4);
    const auto [least, most] = read_variances(items, 5);
    const auto key = [&, low = Lanes(least), high = Lanes(most)](int lane) {
      return Key{dof[lane], false_alarm[lane], missed[lane], low[lane], high[lane]};
    };
    Lanes threshold = kInf, bias = kInf;
    Mask fresh = false;
    for_each_lane(to_lanes(usable && items.live()), [&](int lane) {
      const Entry& entry = slot(dof[lane]);
      threshold.set(lane, entry.threshold);
      bias.set(lane, entry.bias);
      if (entry.key != key(lane)) fresh = fresh || only_lane(lane);
    });
    if (any(fresh)) {
      const Lanes level = threshold_for(items, tails_, false_alarm, dof, most, fresh);
      const Outcome found = miss_.detectable_bias(
          MissBound::kTangent, missed, {level, dof, least, most}, fresh && to_lanes(items.live()));
      items.fail(from_lanes<T>(!found.converged), cause::kUnconverged);
      threshold = select(fresh, level, threshold);
      bias = select(fresh, found.value, bias);
      for_each_lane(fresh && to_lanes(items.live()),
                    [&](int lane) { slot(dof[lane]) = {key(lane), level[lane], bias[lane]}; });
    }
    return {from_lanes<T>(threshold), from_lanes<T>(bias)};
  }

 private:
  using Key = std::array<double, 5>;
  struct Entry {
    Key key;
    double threshold, bias;
  };

  template <class T>
  static T read_risk(Items<T>& items, int input) {
    const T p = read_positive(items, input);
    items.fail(p >= 1.0, "is not a probability below one", input);
    return p;
  }
  Entry& slot(double dof) { return entries_[static_cast<std::size_t>(dof) % entries_.size()]; }

  std::array<Entry, 64> entries_{};
  Tails tails_;
  MissedDetection miss_;
};

/// Loads and weights the equations, and returns how many are present.
template <class T>
T read_equations(Items<T>& items, ParitySpace<T>& space) {
  T count = 0.0;
  for (int i = 0; i < items.extent(0); ++i) {
    const T residual = items.entry(1, i), sigma = items.entry(2, i);
    const MaskOf<T> present = !is_nan(residual);
    count += select(present, 1.0, 0.0);
    const T weight = 1.0 / sigma;
    T size = space.measurements()[i] = select(present, residual * weight, 0.0);
    MaskOf<T> finite = true;
    for (int j = 0; j < items.extent(1); ++j) {
      const T entry = items.entry(0, i, j);
      finite = finite && is_finite(entry);
      space.column(j)[i] = select(present, entry * weight, 0.0);
      size = abs(size) + abs(space.column(j)[i]);
    }
    if (all(is_finite(size) && (!present || (sigma > 0.0 && sigma < kInf)))) continue;
    items.fail(present && !finite, "is not finite in a row whose residual is present", 0);
    items.fail(abs(residual) == kInf, "holds an infinity: only NaN marks an absent one", 1);
    items.fail(present && !is_finite(sigma), "is not finite for a residual that is present", 2);
    items.fail(present && sigma <= 0.0, "is not positive for a residual that is present", 2);
    items.fail(!is_finite(size), cause::kOutOfRange);
  }
  return count;
}

constexpr auto kParity = []<class T>(Items<T>& items, auto /*rows*/) {
  const int m = items.extent(0), n = items.extent(1);
  ParitySpace<T> space(m, dimension(items, 1));
  Designs designs;
  const auto go_on = [&] { return kOnLanes<T> || items.pulse(); };
  while (items.next()) {
    const T count = read_equations(items, space), dof = max(count - n, 0.0);
    const MaskOf<T> available = space.factor(count, go_on) && dof > 0.0;
    const T statistic = space.statistic();
    const auto [threshold, bias] = designs.of(items, dof, available);
    items.put(0, statistic);
    items.put(1, threshold);
    items.put_verdict(2, statistic > threshold);
    items.put_verdict(3, available);
    items.put(4, dof);
    for (int i = 0; i < m && go_on(); ++i) {
      const T sensitivity = space.sensitivity(i);
      const T fault = select(sensitivity > 0.0, bias * items.entry(2, i) / sensitivity, kInf);
      items.put({5, i}, select(available, select(is_nan(items.entry(1, i)), kNaN, fault), kInf));
    }
  }
};

const Declarations kDeclarations = [](Registry& registry) {
  declare(registry, "tangent_ellipsoid", "contact(n), cov(n,n) -> center(n), factor(n,n)",
          kTangentEllipsoid);
  declare(registry, "missed_detection", "bias(n), cov(n,n), threshold() -> miss()", kExact);
  declare(registry, "directional_bound", "bias(n), cov(n,n), threshold() -> miss()", kDirectional);
  declare_on_lanes<worst_direction>(registry, "worst_missed_detection",
                                    "magnitude(), eigenvalues(n), threshold() -> miss()");
  declare_on_lanes<bound>(
      registry, "missed_detection_bound",
      "magnitude(), threshold(), dof(), min_variance(), max_variance() -> miss()");
  declare_on_lanes<alert_threshold>(registry, "alert_threshold",
                                    "false_alarm(), dof(), max_variance() -> threshold()");
  declare_on_lanes<detectable_bias>(
      registry, "detectable_bias",
      "probability(), threshold(), dof(), min_variance(), max_variance() -> bias()");
  declare(registry, "parity_test",
          "geometry(M,n), residuals(M), sigma(M|1), false_alarm(), missed_detection(), "
          "min_variance(), max_variance() -> statistic(), threshold(), alert?(), available?(), "
          "dof(), detectable_fault(M)",
          kParity);
};

}  // namespace
}  // namespace ellipsa
