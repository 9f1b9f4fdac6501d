// The test of each epoch of redundant measurements for a fault.
#include "integrity/arguments.hpp"
#include "integrity/monitor.hpp"
#include "integrity/parity.hpp"

namespace ellipsa {
namespace {

constexpr Text kResult =
    "ParityResult = statistic(), threshold(), dof(), detectable_fault(M), alert?(), available?();";
using ParityNames =
    Kernel<"parity_test",
           "geometry(M,n), residuals(M), sigma(M|1), false_alarm(), missed_detection(), "
           "min_variance(), max_variance() -> result:ParityResult()",
           kResult>;

/// The threshold and the detectable bias of an epoch cost far more than its fit, and in a batch
/// they mostly depend on the degrees of freedom alone. So the last ones for each are kept.
class Designs : ParityNames {
 public:
  /// Reads the risks and the variances. Both results are infinite in the lanes that are not
  /// `usable`.
  template <class T>
  std::pair<T, T> of(Items<T>& items, Lanes dof, MaskOf<T> usable) {
    const Lanes false_alarm = read_risk(items, in<"false_alarm">);
    const Lanes missed = read_risk(items, in<"missed_detection">);
    const auto [least, most] = read_variances(items, in<"min_variance">, in<"max_variance">);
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
  static T read_risk(Items<T>& items, In input) {
    const T p = read_positive(items, input);
    items.fail(p >= 1.0, "is not a probability below one", input);
    return p;
  }
  Entry& slot(double dof) { return entries_[static_cast<std::size_t>(dof) % entries_.size()]; }

  std::array<Entry, 64> entries_{};
  Tails tails_;
  MissedDetection miss_;
};

struct Parity : ParityNames {
  static constexpr char kLongAxis = 'M';

  /// Loads and weights the equations, and returns how many are present.
  template <class T>
  static T read_equations(Items<T>& items, ParitySpace<T>& space) {
    T count = 0.0;
    for (int i = 0; i < items.extent(axis<'M'>); ++i) {
      const T residual = items.entry(in<"residuals">, i), sigma = items.entry(in<"sigma">, i);
      const MaskOf<T> present = !is_nan(residual);
      count += select(present, 1.0, 0.0);
      const T weight = 1.0 / sigma;
      T size = space.measurements()[i] = select(present, residual * weight, 0.0);
      MaskOf<T> finite = true;
      for (int j = 0; j < items.extent(axis<'n'>); ++j) {
        const T entry = items.entry(in<"geometry">, i, j);
        finite = finite && is_finite(entry);
        space.column(j)[i] = select(present, entry * weight, 0.0);
        size = abs(size) + abs(space.column(j)[i]);
      }
      if (all(is_finite(size) && (!present || (sigma > 0.0 && sigma < kInf)))) continue;
      items.fail(present && !finite, "is not finite in a row whose residual is present",
                 in<"geometry">);
      items.fail(abs(residual) == kInf, "holds an infinity: only NaN marks an absent one",
                 in<"residuals">);
      items.fail(present && !is_finite(sigma), "is not finite for a residual that is present",
                 in<"sigma">);
      items.fail(present && sigma <= 0.0, "is not positive for a residual that is present",
                 in<"sigma">);
      items.fail(!is_finite(size), cause::kOutOfRange);
    }
    return count;
  }

  template <class T>
  static void run(Items<T>& items, auto /*M*/) {
    const int m = items.extent(axis<'M'>), n = items.extent(axis<'n'>);
    ParitySpace<T> space(m, items.dimension(axis<'n'>));
    Designs designs;
    const auto go_on = [&] { return kOnLanes<T> || items.pulse(); };
    while (items.next()) {
      const T count = read_equations(items, space), dof = max(count - n, 0.0);
      const MaskOf<T> available = space.factor(count, go_on) && dof > 0.0;
      const T statistic = space.statistic();
      const auto [threshold, bias] = designs.of(items, dof, available);
      items.put(out<"result.statistic">, statistic);
      items.put(out<"result.threshold">, threshold);
      items.put_verdict(out<"result.alert">, statistic > threshold);
      items.put_verdict(out<"result.available">, available);
      items.put(out<"result.dof">, dof);
      for (int i = 0; i < m && go_on(); ++i) {
        const T sensitivity = space.sensitivity(i);
        const T fault =
            select(sensitivity > 0.0, bias * items.entry(in<"sigma">, i) / sensitivity, kInf);
        items.put(
            {out<"result.detectable_fault">, i},
            select(available, select(is_nan(items.entry(in<"residuals">, i)), kNaN, fault), kInf));
      }
    }
  }
};

const Declarations<Parity> kDeclarations;

}  // namespace
}  // namespace ellipsa
