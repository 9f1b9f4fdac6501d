// Gates between two estimates.
#include "batch/declare.hpp"
#include "quadform/quantile.hpp"
#include "sets/overlap.hpp"
#include "validation/gate.hpp"

namespace ellipsa {
namespace {

// The inputs: four for each estimate, then the model. And the options, which say what was given.
enum Part : int { kMap, kValue, kCov, kBound };
constexpr int kOfX = 0, kOfY = 4, kCrossCov = 8, kCorrelation = 9, kThreshold = 10;
constexpr int kHasMap = 0, kHasCov = 2, kHasBound = 4, kHasCrossCov = 6;  // x, then y

/// One estimate, mapped into the common space.
template <class M>
class Side {
 public:
  using T = Real<M>;

  Side(Items<T>& items, M m, int which)
      : value(m),
        cov(m, m, 0.0),
        bound(m, m, 0.0),
        deviation(m, {}, 0.0),
        reach(m, {}, 0.0),
        items_(items),
        m_(m),
        which_(which),
        first_(which == 0 ? kOfX : kOfY) {}

  /// Loads what has changed since the last group.
  void refresh() {
    if (n() == m_) return refresh_from(m_);
    refresh_from(n());
  }

  Runtime<T> n() const { return dimension(items_, 1 + which_); }
  bool has(Part part) const { return items_.flag((part == kCov ? kHasCov : kHasBound) + which_); }
  Matrix<M, Runtime<T>> map() const { return items_.unchecked(first_ + kMap, m_, n()); }
  Vector<Runtime<T>> own_value() const { return items_.unchecked(first_ + kValue, n(), One{}); }
  Matrix<Runtime<T>> own_factor(Part part) const {
    return items_.unchecked(first_ + part, n(), n());
  }
  Vector<M> origin() const { return abs(map()) * abs(own_value()); }

  [[gnu::noinline]] Matrix<M> factor(Part part) const {
    if (!items_.flag(kHasMap + which_)) return items_.unchecked(first_ + part, m_, m_);
    const auto H = map();
    const auto F = own_factor(part);
    return standard_factor(H * F, abs(H) * row_norms(F));
  }

  /// The least error of this estimate that shows as `error` in the common space.
  [[gnu::noinline]] Vector<Runtime<T>> lift(Part part, const Vector<M>& error) const {
    const Vector<M> zeros(m_, {}, 0.0);
    const auto F = own_factor(part);
    const Matrix<M> K = factor(part);
    const auto lifted = F * transposed_times(whiten(K, map() * F, zeros).coordinates,
                                             whiten(K, error, zeros).coordinates);
    // An image too small to invert has taken no part of the error.
    return select(all_finite(lifted), lifted, 0.0 * own_value());
  }

  Vector<M> value;
  Matrix<M> cov, bound;
  Vector<M> deviation, reach;  ///< the roots of their diagonals, rounded up

 private:
  template <class N>
  void refresh_from(N n) {
    const bool mapped = items_.flag(kHasMap + which_);
    const auto stale = [&](Part part) {
      return !clean_ || !items_.repeats(first_ + part) || !items_.repeats(first_);
    };
    if (!stale(kValue) && !stale(kCov) && !stale(kBound)) return;
    const auto H = mapped ? items_.matrix(first_ + kMap, m_, n) : Matrix<M, N>(m_, n, 0.0);
    if (stale(kValue)) {
      value = mapped ? H * items_.vector(first_ + kValue, n) : items_.vector(first_ + kValue, m_);
    }
    for (const Part part : {kCov, kBound}) {
      if (!has(part) || !stale(part)) continue;
      Matrix<M>& matrix = part == kCov ? cov : bound;
      matrix = mapped ? gram(H * items_.matrix(first_ + part, n, n))
                      : gram(items_.matrix(first_ + part, m_, m_));
      (part == kCov ? deviation : reach) =
          entrywise(value, [&](int i) { return sqrt(matrix(i, i) + kTiny); });
    }
    items_.fail(!all_finite(value) || !all_finite(deviation + reach), cause::kOutOfRange);
    // What failed must be read again, so that it fails in the next group too.
    clean_ = all(items_.live());
  }

  Items<T>& items_;
  M m_;
  int which_, first_;
  bool clean_ = false;
};

template <class M>
class Problem {
 public:
  using T = Real<M>;

  Problem(Items<T>& items, M m)
      : x(items, m, 0), y(items, m, 1), items_(items), joint_(m, m, 0.0) {}

  bool has_only_sets() const { return !x.has(kCov) && !y.has(kCov); }

  void read() {
    x.refresh();
    y.refresh();
    r_ = items_.scalar(kCorrelation);
    items_.fail(r_ < 0.0 || r_ > 1.0, "is not between 0 and 1", kCorrelation);
    if (items_.flag(kHasCrossCov)) read_cross_cov();
  }

  [[gnu::noinline]] Truth<M> sets_meet() const {
    return intersects(Ellipsoid<M>{x.value, x.factor(kBound)},
                      Ellipsoid<M>{y.value, y.factor(kBound)}, items_.live());
  }

  /// Brackets the distance. With a `witness`, every upper bound comes with one.
  Gate<M> solve(T threshold, Truth<M> active, Witness<M>* witness = nullptr) const {
    const Vector<M> z = x.value - y.value;
    const bool joint = items_.flag(kHasCrossCov);
    const auto nonzero = [](const Matrix<M>& matrix) { return max_abs(matrix) > 0.0; };
    Gate<M> gate({nonzero(x.bound), nonzero(y.bound), nonzero(x.cov), nonzero(y.cov)}, r_,
                 threshold, items_.live() && active);
    const Matrix<M> zero(z.rows(), z.rows(), 0.0), difference = joint ? gram(joint_) : zero;
    const SplitByMatrices<M> matrices(
        {&x.bound, &y.bound, joint ? &difference : &x.cov, joint ? &zero : &y.cov}, z);
    gate.try_plain(matrices.covariance(), z);
    if (any(gate.open())) gate.search(matrices, kFastEvaluations, witness);
    if (any(gate.open())) solve_by_factors(gate, witness);
    return gate;
  }

  /// Whether one coordinate alone puts the pair beyond the threshold, under any correlation.
  Truth<M> is_clearly_beyond(T threshold) const {
    const Vector<M> z = x.value - y.value;
    const T d = sqrt(threshold);
    Truth<M> beyond = false;
    for (int i = 0; i < z.rows(); ++i) {
      const T room = mul_add(d, x.deviation[i] + y.deviation[i], x.reach[i] + y.reach[i]);
      beyond = beyond || abs(z[i]) > mul_add(1e-9, room + abs(x.value[i]), room);
    }
    return beyond;
  }

  Side<M> x, y;

 private:
  static constexpr int kFastEvaluations = 20, kCarefulEvaluations = 100;

  // The factor of Cov(Hx x - Hy y) comes from a factor of the joint covariance, which is also the
  // test that there is one.
  [[gnu::noinline]] void read_cross_cov() {
    const auto Fx = x.own_factor(kCov), Fy = y.own_factor(kCov);
    const auto cross = items_.matrix(kCrossCov, x.n(), y.n());
    const auto top = join(gram(Fx), cross);
    const auto bottom = join(transpose(cross), gram(Fy));
    const auto joint = join(transpose(top), transpose(bottom));
    const auto scales = diagonal_roots(joint);
    const auto judged = factor_rounded(joint, scales, {joint.rows(), items_.epsilon(kCrossCov)});
    items_.fail(!judged.semidefinite,
                "is too large for the two covariances: no joint covariance has it", kCrossCov);
    const auto H = join(x.map(), -1.0 * y.map());
    joint_ = standard_factor(H * judged.factor, abs(H) * scales);
  }

  [[gnu::noinline]] void solve_by_factors(Gate<M>& gate, Witness<M>* witness) const {
    const bool joint = items_.flag(kHasCrossCov);
    const SplitByFactors<M> factors(
        {x.factor(kBound), y.factor(kBound), joint ? joint_ : x.factor(kCov),
         joint ? 0.0 * joint_ : y.factor(kCov)},
        x.value - y.value, x.origin() + y.origin());
    gate.narrow(kInf, kInf, !factors.in_range());
    if (witness == nullptr) return gate.search(factors, kCarefulEvaluations, nullptr);
    const Truth<M> open = gate.open();
    const T before = gate.upper();
    Witness<M> found = for_sources([&](int /*i*/) { return Vector<M>(joint_.rows(), {}, 0.0); });
    gate.search(factors, kCarefulEvaluations, &found);
    const Truth<M> better = open && (gate.upper() < before || before == kInf);
    for (int i = 0; i < 4; ++i)
      (*witness)[i] = select(better, factors.unwhiten(found[i]), (*witness)[i]);
  }

  Items<T>& items_;
  Matrix<M> joint_;
  T r_;
};

constexpr auto kValidate = []<class M>(Items<Real<M>>& items, M m) {
  Problem<M> problem(items, m);
  while (items.next()) {
    problem.read();
    const Real<M> threshold = items.scalar(kThreshold);
    items.fail(threshold < 0.0, cause::kNegative, kThreshold);
    const Truth<M> near = !problem.is_clearly_beyond(threshold);
    Truth<M> valid = near;
    // A pair that stays undecided passes: only a lower bound keeps the promise on false rejections.
    if (any(near)) {
      valid =
          near && (problem.has_only_sets() ? problem.sets_meet()
                                           : problem.solve(threshold, near).lower() <= threshold);
    }
    items.put_verdict(0, valid);
  }
};

constexpr auto kDiscrepancy = []<class M>(Items<Real<M>>& items, M m) {
  // A bracket that the evaluations could not close further is still reported if it is this narrow.
  constexpr double kWidest = 1e-6;
  Problem<M> problem(items, m);
  while (items.next()) {
    problem.read();
    Real<M> lower = kInf, upper = kInf;
    if (problem.has_only_sets()) {
      lower = upper = select(problem.sets_meet(), 0.0, kInf);
    } else {
      const Gate<M> gate = problem.solve(kNaN, true);
      lower = gate.lower();
      upper = max(gate.upper(), lower);
    }
    items.fail(!(lower == kInf || upper - lower <= kWidest * max(lower, 1.0)), cause::kUnconverged);
    items.put(0, lower);
    items.put(1, select(lower == kInf, kInf, upper));
  }
};

constexpr auto kWitness = []<class M>(Items<Real<M>>& items, M m) {
  Problem<M> problem(items, m);
  const auto &x = problem.x, &y = problem.y;
  while (items.next()) {
    problem.read();
    Witness<M> errors = for_sources([&](int /*i*/) { return Vector<M>(m, {}, 0.0); });
    problem.solve(kNaN, true, &errors);
    items.put(0, x.own_value() - x.lift(kBound, errors[kP]));
    items.put(1, y.own_value() + y.lift(kBound, errors[kQ]));
    auto cross = items.unchecked(kCrossCov, x.n(), y.n());
    const auto of_x = x.lift(kCov, errors[kA]), of_y = y.lift(kCov, errors[kB]);
    for (int i = 0; i < x.n(); ++i) add_multiple(cross.row(i), -of_x[i], of_y.data(), y.n());
    items.put(2, cross);
  }
};

void threshold_of_alpha(Items<Lanes>& items) {
  Tails tails;
  while (items.next()) {
    const Lanes alpha = items.scalar(0);
    items.fail(alpha <= 0.0 || alpha > 1.0, "is not a probability in (0, 1]", 0);
    const Outcome level = chi2_quantile(tails, alpha, true, items.option(0), items.live());
    items.fail(!level.converged, cause::kUnconverged);
    items.put(0, level.value);
  }
}

#define ELLIPSA_PAIR                                \
  "Hx(m,a), x.value(a), x.cov(a,a), x.bound(a,a), " \
  "Hy(m,b), y.value(b), y.cov(b,b), y.bound(b,b), cross_cov(a,b), max_correlation()"

const Declarations kDeclarations = [](Registry& registry) {
  declare<2, 3>(registry, "validate", ELLIPSA_PAIR ", threshold() -> valid?()", kValidate);
  declare<2, 3>(registry, "discrepancy", ELLIPSA_PAIR " -> lower(), upper()", kDiscrepancy);
  declare(registry, "witness", ELLIPSA_PAIR " -> x(a), y(b), cross_cov(a,b)", kWitness);
  declare_on_lanes<threshold_of_alpha>(registry, "gate_threshold", "alpha() -> threshold()");
};

}  // namespace
}  // namespace ellipsa
