// The test of each epoch of redundant measurements for a fault, and its protection level.
#include "integrity/epoch_arguments.hpp"
#include "integrity/level.hpp"
#include "linalg/plane.hpp"

namespace ellipsa {
namespace {

constexpr Text kResult =
    "ParityResult = statistic(), threshold(), dof(), detectable_fault(M), alert?(), available?(), "
    "estimate(n), excluded?(M);";

struct Parity : Kernel<"parity_test", kEpoch + " -> result:ParityResult(n)", kResult> {
  static constexpr char kLongAxis = 'M';
  static bool is_large(const Plan& plan) { return Epoch<Lanes>::is_large(plan); }

  template <class T>
  static void run(Items<T>& items, auto /*M*/) {
    Epoch<T> epoch(items, signature, false);
    Memo<5, 1> biases;
    MissedDetection miss;
    while (items.next()) {
      epoch.test();
      epoch.put({out<"result.statistic">, out<"result.threshold">, out<"result.dof">,
                 out<"result.alert">, out<"result.available">, out<"result.estimate">,
                 out<"result.excluded">});
      const Lanes missed = read_risk(items, in<"missed_detection">);
      const Monitor monitor = epoch.monitor();
      const MaskOf<T> available = epoch.fit().available();
      const auto compute = [&](Mask& fresh) -> Block<1> {
        const Outcome found = miss.detectable_bias(MissBound::kTangent, missed, monitor, fresh);
        items.fail(from_lanes<T>(!found.converged), cause::kUnconverged);
        fresh = fresh && found.converged;
        return {found.value};
      };
      const T bias =
          from_lanes<T>(biases.get({monitor.dof, monitor.T, missed, monitor.least, monitor.most},
                                   to_lanes(available && items.live()), compute)[0]);
      for (int i = 0; i < items.extent(axis<'M'>); ++i) {
        if constexpr (!kOnLanes<T>) checkpoint();
        const T sensitivity = epoch.fit().sensitivity(i);
        const T fault =
            select(sensitivity > 0.0, bias * items.entry(in<"sigma">, i) / sensitivity, kInf);
        items.put({out<"result.detectable_fault">, i},
                  select(available, select(epoch.kept()[i] > 0.0, fault, kNaN), kInf));
      }
    }
  }
};

constexpr Text kProtection =
    "ProtectionResult = statistic(), threshold(), dof(), alert?(), available?(), estimate(n), "
    "excluded?(M), level(), unmonitored();";

// Python has checked that D is 1 or 2, and that there is a prior for each mode, or one for all.
struct Protect
    : Kernel<"protect",
             kEpoch +
                 ", axes(D,n), risk(), prior(K|1), unmonitored()=0 -> result:ProtectionResult(n)",
             kProtection> {
  static constexpr char kLongAxis = 'M';
  static bool is_large(const Plan& plan) { return Epoch<Lanes>::is_large(plan); }

  template <class T>
  using Axes = Matrix<Runtime<T>>;

  template <class T>
  static Axes<T> read_axes(Items<T>& items) {
    const Axes<T> axes =
        items.matrix(in<"axes">, items.dimension(axis<'D'>), items.dimension(axis<'n'>));
    items.fail(is_flat(standard_factor(axes)), "has rows that are zero or not independent",
               in<"axes">);
    return axes;
  }

  template <class T>
  struct Error {
    Axes<T> root;  ///< from the parts of the noise along the orthonormal columns
    Matrix<Plane> factor;
    Mask determined;
  };

  template <class T>
  static Error<T> error_of(const ParitySpace<T>& space, const Axes<T>& axes) {
    Axes<T> root(axes.rows(), axes.cols());
    MaskOf<T> determined = true;
    for (int i = 0; i < axes.rows(); ++i) {
      determined = space.express(axes.row(i), root.row(i)) && determined;
    }
    const Axes<T> F = triangularize(root);
    const bool in_plane = axes.rows() == 2;
    return {root, by_rows(F(0, 0), 0.0, in_plane ? F(1, 0) : T(0.0), in_plane ? F(1, 1) : T(0.0)),
            to_lanes(determined)};
  }

  /// Adds the modes to `protection`, and returns the sum of the priors of those it cannot monitor.
  template <class T>
  static Lanes add_modes(Items<T>& items, Epoch<T>& epoch, const Axes<T>& axes, const Axes<T>& root,
                         Mask active, std::vector<Mask>& left, Protection& protection) {
    constexpr double kFirm = 1e6;  // a sensitivity this far above its rounding gives the slope
    Fit<T>& fit = epoch.fit();
    Lanes unmonitored = 0.0;
    left.resize(epoch.modes());
    // A mode of one row that the others check needs no fit of its own.
    for (int mode = 0; mode < epoch.modes(); ++mode) {
      const Lanes rows = epoch.count_in(mode, epoch.kept()), prior = items.entry(in<"prior">, mode);
      left[mode] = active && rows > 0.0 && prior > 0.0;
      epoch.pulse();
      epoch.each_row(mode, epoch.kept(), from_lanes<T>(left[mode] && rows == 1.0),
                     [&](int i, MaskOf<T> lanes) {
                       const T sensitivity = fit.sensitivity(i);
                       Vector<Plane> slope = pair(0.0, 0.0);
                       for (int k = 0; k < root.rows(); ++k) {
                         for (int j = 0; j < root.cols(); ++j)
                           slope[k] += root(k, j) * fit.part_of_fault(i, j);
                       }
                       const Mask firm =
                           to_lanes(lanes && sensitivity > kFirm * fit.space().noise());
                       unmonitored += select(protection.add(1.0 / sensitivity * slope, prior, firm),
                                             prior, 0.0);
                       left[mode] = left[mode] && !firm;
                     });
    }
    for (int mode = 0; mode < epoch.modes(); ++mode) {
      if (!any(left[mode])) continue;
      const Lanes rows = epoch.count_in(mode, epoch.kept()), prior = items.entry(in<"prior">, mode);
      epoch.refit_without(mode);
      const auto [unused, factor, determined] = error_of(fit.space(), axes);
      const Mask useless =
          protection.add(factor, prior, rows == 1.0, fit.space().noise(), left[mode] && determined);
      unmonitored += select(useless || (left[mode] && !determined), prior, 0.0);
    }
    return unmonitored;
  }

  /// The prior of a mode with no measurement present is not read.
  template <class T>
  static T read_prior(Items<T>& items, int mode, MaskOf<T> is_live) {
    const T prior = select(is_live, items.entry(in<"prior">, mode), 0.0);
    items.fail(!is_finite(prior), cause::kNotFinite, in<"prior">);
    items.fail(prior < 0.0 || prior > 1.0, "holds what is not a probability in [0, 1]",
               in<"prior">);
    return prior;
  }

  /// The risk that is left for this epoch's fit. Writes the probability of the other faults.
  template <class T>
  static T read_budget(Items<T>& items, const Epoch<T>& epoch) {
    T none = 1.0, one = 0.0, several = 0.0, live = 0.0;
    for (int mode = 0; mode < epoch.modes(); ++mode) {
      const MaskOf<T> is_live = epoch.count_in(mode, epoch.present()) > 0.0;
      const T p = read_prior(items, mode, is_live);
      live += select(is_live, 1.0, 0.0);
      several = mul_add(one, p, several);
      one = mul_add(one, 1.0 - p, none * p);
      none *= 1.0 - p;
    }
    if (items.has(in<"unmonitored">)) several = read_probability(items, in<"unmonitored">);
    items.put(out<"result.unmonitored">, several);

    // Half of the risk is for all in view, and the candidates for exclusion share the other half.
    T candidates = 0.0, unions = 1.0;
    for (int size = 1; size <= epoch.depth(); ++size) {
      unions = unions * max(live - (size - 1.0), 0.0) / static_cast<double>(size);
      candidates += unions;
    }
    const T shares =
        select(candidates > 0.0, 2.0, 1.0) * select(epoch.excluded_any(), candidates, 1.0);
    return (read_risk(items, in<"risk">) - several) / shares;
  }

  template <class T>
  static void run(Items<T>& items, auto /*M*/) {
    Epoch<T> epoch(items, signature, true);
    Protection protection(items.extent(axis<'D'>) == 2);
    std::vector<Mask> left;
    while (items.next()) {
      epoch.test();
      epoch.put({out<"result.statistic">, out<"result.threshold">, out<"result.dof">,
                 out<"result.alert">, out<"result.available">, out<"result.estimate">,
                 out<"result.excluded">});
      const Axes<T> axes = read_axes(items);
      Lanes budget = read_budget(items, epoch);
      Fit<T>& fit = epoch.fit();
      const Error<T> error = error_of(fit.space(), axes);
      const Mask active = to_lanes(items.live() && fit.available() && !epoch.alert()) &&
                          error.determined && budget > 0.0;
      protection.start(error.factor, epoch.monitor(), active);
      if (any(active))
        budget -= add_modes(items, epoch, axes, error.root, active, left, protection);
      const Outcome level = protection.level(budget, active && budget > 0.0);
      items.fail(from_lanes<T>(!level.converged), cause::kUnconverged);
      items.put(out<"result.level">, from_lanes<T>(level.value));
    }
  }
};

const Declarations<Parity, Protect> kDeclarations;

}  // namespace
}  // namespace ellipsa
