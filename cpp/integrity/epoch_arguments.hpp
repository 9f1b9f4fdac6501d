// What the kernels for epochs share: reading one, testing it, and ending an alert by exclusion.
#pragma once

#include "integrity/arguments.hpp"
#include "integrity/fit.hpp"
#include "integrity/memo.hpp"
#include "integrity/monitor.hpp"

namespace ellipsa {

/// `missed_detection` is read by one kernel only. Without `faults` each measurement is a mode.
inline constexpr Text kEpoch =
    "geometry(M,n), residuals(M), sigma(M|1), false_alarm(), missed_detection()=0, min_variance(), "
    "max_variance(), faults(K,M)=0, correlation(M,M)=0, exclude";

template <class T>
T read_risk(Items<T>& items, In input) {
  const T p = read_positive(items, input);
  items.fail(p >= 1.0, "is not a probability below one", input);
  return p;
}

/// Where a kernel writes what all tests of an epoch give.
struct TestOutputs {
  Out statistic, threshold, dof, alert, available, estimate, excluded;
};

template <class T>
class Epoch : Names<kEpoch> {
 public:
  using Flags = MaskOf<T>;

  /// Every lane would hold a copy of a correlation and its factor.
  static bool is_large(const Plan& plan) {
    constexpr int kLargestCorrelation = 128;
    constexpr In kCorrelation = in<"correlation">;
    return plan.inputs[kCorrelation.index].given &&
           plan.extents[axis<'M'>.id] > kLargestCorrelation;
  }

  /// `refits` says that the caller takes other rows after `test`.
  Epoch(Items<T>& items, Extension /*of*/, bool refits)
      : items_(items),
        m_(items.extent(axis<'M'>)),
        modes_(items.has(in<"faults">) ? items.extent(axis<'K'>) : m_),
        depth_(static_cast<int>(std::min<double>(items.number(option<"exclude">), modes_))),
        fit_(m_, items.dimension(axis<'n'>), items.has(in<"correlation">), refits || depth_ > 0),
        present_(m_),
        kept_(m_),
        trials_(std::max(depth_, int{refits}), kept_) {}

  /// Tests the current group. The fit and all that follows are then those after any exclusion.
  void test() {
    read();
    false_alarm_ = read_risk(items_, in<"false_alarm">);
    std::tie(least_, most_) = read_variances(items_, in<"min_variance">, in<"max_variance">);
    kept_ = present_;
    items_.fail(!fit_.take(kept_), "is not positive definite among the measurements present",
                in<"correlation">);
    judge(true);
    excluded_any_ = false;
    if (depth_ == 0 || !any(alert() && items_.live())) return;
    search(alert() && items_.live());
    fit_.take(kept_);
    judge(true);
  }

  Fit<T>& fit() { return fit_; }
  const Rows<T>& present() const { return present_; }
  const Rows<T>& kept() const { return kept_; }
  T threshold() const { return threshold_; }
  Flags alert() const { return statistic_ > threshold_; }
  Flags excluded_any() const { return excluded_any_; }
  Monitor monitor() const { return {threshold_, fit_.dof(), least_, most_}; }
  int modes() const { return modes_; }
  int depth() const { return depth_; }

  /// How many of these rows a mode holds.
  T count_in(int mode, const Rows<T>& rows) const {
    if (!items_.has(in<"faults">)) return rows[mode];
    T count = 0.0;
    for (int i = 0; i < m_; ++i) count += select(holds(mode, i), rows[i], 0.0);
    return count;
  }

  /// Calls visit(i, lanes) for each of these rows that a mode holds in some of the `wanted` lanes.
  template <class Visit>
  void each_row(int mode, const Rows<T>& rows, Flags wanted, const Visit& visit) const {
    const bool listed = items_.has(in<"faults">);
    for (int i = listed ? 0 : mode; i < (listed ? m_ : mode + 1); ++i) {
      const Flags lanes = wanted && rows[i] > 0.0 && (listed ? holds(mode, i) : Flags(true));
      if (any(lanes)) visit(i, lanes);
    }
  }

  /// Makes the fit that of the kept rows without one more mode.
  void refit_without(int mode) {
    pulse();
    leave_out(mode, kept_, trials_[0]);
    fit_.take(trials_[0]);
  }

  void put(const TestOutputs& to) {
    items_.put(to.statistic, statistic_);
    items_.put(to.threshold, threshold_);
    items_.put(to.dof, fit_.dof());
    items_.put_verdict(to.alert, alert());
    items_.put_verdict(to.available, fit_.available());
    items_.put(to.estimate, fit_.space().estimate());
    for (int i = 0; i < m_; ++i) items_.put_verdict({to.excluded, i}, kept_[i] < present_[i]);
  }

  /// Lets Ctrl-C through, once in so much work on rows.
  void pulse() {
    constexpr int kRowsInPulse = 1 << 14;
    since_pulse_ += m_;
    if (since_pulse_ < kRowsInPulse) return;
    since_pulse_ = 0;
    checkpoint();
  }

 private:
  /// Of fits that only rounding tells apart, the first is taken.
  static constexpr double kTie = 1e-9;

  Flags holds(int mode, int i) const { return items_.entry(in<"faults">, mode, i) == 1.0; }

  void leave_out(int mode, const Rows<T>& rows, Rows<T>& rest) const {
    rest = rows;
    if (!items_.has(in<"faults">)) {
      rest[mode] = 0.0;
      return;
    }
    for (int i = 0; i < m_; ++i) rest[i] = select(holds(mode, i), 0.0, rows[i]);
  }

  void read() {
    for (int i = 0; i < m_; ++i) {
      const T residual = items_.entry(in<"residuals">, i), sigma = items_.entry(in<"sigma">, i);
      const Flags present = !is_nan(residual);
      present_[i] = select(present, 1.0, 0.0);
      const T weight = 1.0 / sigma;
      T size = fit_.residuals()[i] = select(present, residual * weight, 0.0);
      Flags finite = true;
      for (int j = 0; j < items_.extent(axis<'n'>); ++j) {
        const T entry = items_.entry(in<"geometry">, i, j);
        finite = finite && is_finite(entry);
        fit_.column(j)[i] = select(present, entry * weight, 0.0);
        size = abs(size) + abs(fit_.column(j)[i]);
      }
      if (all(is_finite(size) && (!present || (sigma > 0.0 && sigma < kInf)))) continue;
      items_.fail(present && !finite, "is not finite in a row whose residual is present",
                  in<"geometry">);
      items_.fail(abs(residual) == kInf, "holds an infinity: only NaN marks an absent one",
                  in<"residuals">);
      items_.fail(present && !is_finite(sigma), "is not finite for a residual that is present",
                  in<"sigma">);
      items_.fail(present && sigma <= 0.0, "is not positive for a residual that is present",
                  in<"sigma">);
      items_.fail(!is_finite(size), cause::kOutOfRange);
    }
    if (items_.has(in<"faults">)) check_faults();
    if (items_.has(in<"correlation">)) read_correlation();
  }

  [[gnu::noinline]] void check_faults() {
    for (int mode = 0; mode < modes_; ++mode) {
      for (int i = 0; i < m_; ++i) {
        const T entry = items_.entry(in<"faults">, mode, i);
        const Flags used = present_[i] > 0.0;
        items_.fail(used && !is_finite(entry), "is not finite for a residual that is present",
                    in<"faults">);
        items_.fail(used && entry != 0.0 && entry != 1.0,
                    "is not boolean: a row marks the measurements of one mode with True",
                    in<"faults">);
      }
    }
  }

  [[gnu::noinline]] void read_correlation() {
    constexpr In kFrom = in<"correlation">;
    const double loose = Tolerance(1, items_.epsilon(kFrom)).loose;
    for (int i = 0; i < m_; ++i) {
      for (int j = 0; j <= i; ++j) {
        const T below = items_.entry(kFrom, i, j), above = items_.entry(kFrom, j, i);
        const Flags used = present_[i] * present_[j] > 0.0;
        fit_.correlation(i)[j] = select(used, mul_add(0.5, above - below, below), 0.0);
        const T gap = abs(below - (i == j ? T(1.0) : above));
        if (!any(used && !(gap <= loose))) continue;
        items_.fail(used && !is_finite(gap), "is not finite for residuals that are present", kFrom);
        items_.fail(used && gap > loose,
                    i == j ? "has a diagonal entry that is not one: divide a covariance by its "
                             "deviations, and pass those as sigma"
                           : "is not symmetric among the measurements present",
                    kFrom);
      }
    }
  }

  void judge(Flags wanted) {
    statistic_ = fit_.space().statistic();
    const Lanes dof = fit_.dof();
    const auto compute = [&](Mask& fresh) -> Block<1> {
      const Lanes threshold = threshold_for(items_, tails_, false_alarm_, dof, most_, fresh);
      fresh = fresh && to_lanes(items_.live());
      return {threshold};
    };
    const Mask usable = to_lanes(wanted && fit_.available() && items_.live());
    threshold_ = from_lanes<T>(thresholds_.get({dof, false_alarm_, most_}, usable, compute)[0]);
  }

  /// Keeps the rows of the union of modes that passes with the fewest removed, and then with the
  /// least statistic for its threshold. Small unions come first, and rule out most of the others.
  [[gnu::noinline]] void search(Flags alerting) {
    fewest_ = least_ratio_ = kInf;
    for (int size = 1; size <= depth_; ++size) extend(present_, 0.0, 0, size, alerting);
    excluded_any_ = fewest_ < kInf;
  }

  /// Tries each way to leave out `more` modes from `first` on, beside the `removed` rows.
  // NOLINTNEXTLINE(misc-no-recursion): no deeper than `exclude`
  void extend(const Rows<T>& rows, T removed, int first, int more, Flags open) {
    Rows<T>& rest = trials_[more - 1];
    for (int mode = first; mode + more <= modes_; ++mode) {
      pulse();
      // A mode that adds no row gives a union that has been tried.
      const T added = count_in(mode, rows), total = removed + added;
      const Flags wanted = open && added > 0.0 && total + (more - 1.0) <= fewest_;
      if (!any(wanted)) continue;
      leave_out(mode, rows, rest);
      if (more > 1) {
        extend(rest, total, mode + 1, more - 1, wanted);
        continue;
      }
      fit_.take(rest);
      judge(wanted);
      const T ratio = statistic_ / threshold_;
      const Flags better = wanted && fit_.available() && statistic_ <= threshold_ &&
                           (total < fewest_ || ratio < least_ratio_ - kTie);
      fewest_ = select(better, total, fewest_);
      least_ratio_ = select(better, ratio, least_ratio_);
      for (int i = 0; i < m_ && any(better); ++i) kept_[i] = select(better, rest[i], kept_[i]);
    }
  }

  Items<T>& items_;
  int m_, modes_, depth_;
  std::int64_t since_pulse_ = 0;
  Fit<T> fit_;
  Rows<T> present_, kept_;
  std::vector<Rows<T>> trials_;
  Memo<3, 1> thresholds_;
  Tails tails_;
  T false_alarm_ = 0.0, least_ = 0.0, most_ = 0.0, statistic_ = 0.0, threshold_ = 0.0;
  T fewest_ = 0.0, least_ratio_ = 0.0;
  Flags excluded_any_ = false;
};

}  // namespace ellipsa
