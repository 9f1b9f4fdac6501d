// Gates between two estimates.
#include "batch/declare.hpp"
#include "batch/readers.hpp"
#include "quadform/quantile.hpp"
#include "sets/overlap.hpp"
#include "validation/gate.hpp"

namespace ellipsa {
namespace {

constexpr Text kEstimate = "Estimate = value(n), cov_factor(n,n)=0, bound_factor(n,n)=0;";
constexpr Text kPair =
    "Hx(m,a)=I, x:Estimate(a), Hy(m,b)=I, y:Estimate(b), cross_cov(a,b)=0, max_correlation()=0";

enum Part : int { kCov, kBound };

/// One estimate, mapped into the common space.
template <class M>
class MappedEstimate {
 public:
  using T = Real<M>;

  MappedEstimate(Items<T>& items, M m, In map, InValue<kEstimate> estimate, Axis n)
      : value(m),
        cov(m, m, 0.0),
        bound(m, m, 0.0),
        deviation(m, {}, 0.0),
        reach(m, {}, 0.0),
        items_(items),
        m_(m),
        n_(items.dimension(n)),
        map_(map),
        value_(estimate / "value"),
        factors_{estimate / "cov_factor", estimate / "bound_factor"},
        flat_(m, {}, 0.0) {}

  /// Loads what has changed since the last group.
  void refresh() {
    if (n() == m_) return refresh_from(m_);
    refresh_from(n());
  }

  Runtime<T> n() const { return n_; }
  bool has(Part part) const { return items_.has(factors_[part]); }
  Matrix<M, Runtime<T>> map() const { return items_.unchecked(map_, m_, n()); }
  Vector<Runtime<T>> own_value() const { return items_.unchecked(value_, n(), One{}); }
  Matrix<Runtime<T>> own_factor(Part part) const {
    return items_.unchecked(factors_[part], n(), n());
  }
  Vector<M> origin() const { return abs(map()) * abs(own_value()); }

  [[gnu::noinline]] Matrix<M> factor(Part part) const {
    if (!items_.has(map_)) return items_.unchecked(factors_[part], m_, m_);
    const auto H = map();
    const auto F = own_factor(part);
    return standard_factor(H * F, abs(H) * row_norms(F));
  }

  /// The map may look straight across a flat bound, which its matrix then does not show.
  Truth<M> maps_a_flat_bound() const { return max_abs(flat_) > 0.0 && items_.has(map_); }

  /// The `flat_widths` of the bound, before or after the map, given its `factor`.
  Vector<M> flat_widths_of(const Matrix<M>& factor) const {
    const Vector<M> after = flat_widths(factor);
    return entrywise(after, [&](int i) { return max(after[i], flat_[i]); });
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
  void measure_flatness(const Matrix<N>& F) {
    flat_ = Vector<M>(m_, {}, 0.0);
    if (!any(is_flat(F))) return;
    flat_ = abs(items_.unchecked(map_, m_, F.rows())) * flat_widths(F);
    reach = reach + T(8 * flat_thickness(m_)) * flat_;
  }

  template <class N>
  void refresh_from(N n) {
    const bool mapped = items_.has(map_);
    const auto stale = [&](In input) {
      return !clean_ || !items_.repeats(input) || !items_.repeats(map_);
    };
    if (!stale(value_) && std::ranges::none_of(factors_, stale)) return;
    const auto H = mapped ? items_.matrix(map_, m_, n) : Matrix<M, N>(m_, n, 0.0);
    if (stale(value_)) {
      value = mapped ? H * items_.vector(value_, n) : items_.vector(value_, m_);
    }
    for (const Part part : {kCov, kBound}) {
      if (!has(part) || !stale(factors_[part])) continue;
      Matrix<M>& matrix = part == kCov ? cov : bound;
      const Matrix<N> F = items_.matrix(factors_[part], n, n);
      if (mapped) {
        matrix = gram(H * F);
      } else if constexpr (std::is_same_v<N, M>) {
        matrix = gram(F);
      }
      (part == kCov ? deviation : reach) =
          entrywise(value, [&](int i) { return sqrt(matrix(i, i) + kTiny); });
      if (part == kBound) measure_flatness(F);
    }
    items_.fail(!all_finite(value) || !all_finite(deviation + reach), cause::kOutOfRange);
    // What failed must be read again, so that it fails in the next group too.
    clean_ = all(items_.live());
  }

  Items<T>& items_;
  M m_;
  Runtime<T> n_;
  In map_, value_;
  std::array<In, 2> factors_;  // by Part
  Vector<M> flat_;             // the `flat_widths` of the bound, mapped
  bool clean_ = false;
};

template <class M>
class Problem : Names<kPair, kEstimate> {
 public:
  using T = Real<M>;

  Problem(Items<T>& items, M m, Extension /*of*/)
      : x(items, m, in<"Hx">, in<"x">, axis<'a'>),
        y(items, m, in<"Hy">, in<"y">, axis<'b'>),
        items_(items),
        joint_(m, m, 0.0) {}

  bool has_only_sets() const { return !x.has(kCov) && !y.has(kCov); }

  T correlation() const { return r_; }

  void read() {
    x.refresh();
    y.refresh();
    r_ = items_.scalar(in<"max_correlation">);
    items_.fail(r_ < 0.0 || r_ > 1.0, "is not between 0 and 1", in<"max_correlation">);
    if (items_.has(in<"cross_cov">)) read_cross_cov();
  }

  [[gnu::noinline]] Truth<M> sets_meet() const {
    const Ellipsoid<M> a = {x.value, x.factor(kBound)}, b = {y.value, y.factor(kBound)};
    const Truth<M> careful = items_.live() && (x.maps_a_flat_bound() || y.maps_a_flat_bound());
    const Truth<M> meet = intersects(a, b, items_.live() && !careful);
    if (!any(careful)) return meet;
    const Vector<M> flat = x.flat_widths_of(a.factor) + y.flat_widths_of(b.factor);
    return choose(careful, intersects_carefully(a, b, flat, careful), meet);
  }

  /// Brackets the distance. With a `witness`, every upper bound comes with one.
  Gate<M> solve(T threshold, Truth<M> active, Witness<M>* witness = nullptr) const {
    const Vector<M> z = x.value - y.value;
    const bool joint = items_.has(in<"cross_cov">);
    const auto nonzero = [](const Matrix<M>& matrix) { return max_abs(matrix) > 0.0; };
    // A flat bound has a thickness, even where its image is exactly zero.
    const auto bounded = [&](const auto& of) {
      return nonzero(of.bound) || of.maps_a_flat_bound();
    };
    Gate<M> gate({bounded(x), bounded(y), nonzero(x.cov), nonzero(y.cov)}, r_, threshold,
                 items_.live() && active);
    const Matrix<M> zero(z.rows(), z.rows(), 0.0), difference = joint ? gram(joint_) : zero;
    const SplitByMatrices<M> matrices(
        {&x.bound, &y.bound, joint ? &difference : &x.cov, joint ? &zero : &y.cov}, z,
        !x.maps_a_flat_bound() && !y.maps_a_flat_bound());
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

  MappedEstimate<M> x, y;

 private:
  static constexpr int kFastEvaluations = 20, kCarefulEvaluations = 100;

  // The factor of Cov(Hx x - Hy y) comes from a factor of the joint covariance, which is also the
  // test that there is one.
  [[gnu::noinline]] void read_cross_cov() {
    const auto Fx = x.own_factor(kCov), Fy = y.own_factor(kCov);
    const auto cross = items_.matrix(in<"cross_cov">, x.n(), y.n());
    const auto top = join(gram(Fx), cross);
    const auto bottom = join(transpose(cross), gram(Fy));
    const auto joint = join(transpose(top), transpose(bottom));
    const auto scales = diagonal_roots(joint);
    const auto judged =
        factor_rounded(joint, scales, {joint.rows(), items_.epsilon(in<"cross_cov">)});
    items_.fail(!judged.semidefinite,
                "is too large for the two covariances: no joint covariance has it",
                in<"cross_cov">);
    const auto H = join(x.map(), -1.0 * y.map());
    const auto factor = factor_rounded_up(joint, judged, items_.epsilon(in<"cross_cov">)).factor;
    joint_ = standard_factor(H * factor, abs(H) * row_norms(factor));
  }

  [[gnu::noinline]] void solve_by_factors(Gate<M>& gate, Witness<M>* witness) const {
    const bool joint = items_.has(in<"cross_cov">);
    Four<Matrix<M>> F = {x.factor(kBound), y.factor(kBound), joint ? joint_ : x.factor(kCov),
                         joint ? 0.0 * joint_ : y.factor(kCov)};
    const Vector<M> origin = x.origin() + y.origin();
    const Vector<M> flat = settle_flatness(F, {x.flat_widths_of(F[kP]), y.flat_widths_of(F[kQ]),
                                               flat_widths(F[kA]), flat_widths(F[kB])});
    // The rounding of the values is an error too, and may be the largest along a thin axis.
    for (const Source source : {kA, kB}) {
      const Vector<M> deviation = row_norms(F[source]);
      F[source] = thickened(F[source], entrywise(origin, [&](int i) {
                              return select(deviation[i] > 0.0, 2 * kEps * origin[i], 0.0);
                            }));
    }
    const SplitByFactors<M> factors(F, x.value - y.value, origin, flat);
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

struct Validate : Kernel<"validate", kPair + ", threshold() -> valid?()", kEstimate> {
  using Unrolled = Sizes<2, 3>;
  template <class M>
  static void run(Items<Real<M>>& items, M m) {
    Problem<M> problem(items, m, signature);
    while (items.next()) {
      problem.read();
      const Real<M> threshold = read_nonnegative(items, in<"threshold">);
      const Truth<M> near = !problem.is_clearly_beyond(threshold);
      Truth<M> valid = near;
      // A pair that stays undecided passes: only a lower bound keeps the promise on false
      // rejections.
      if (any(near)) {
        valid =
            near && (problem.has_only_sets() ? problem.sets_meet()
                                             : problem.solve(threshold, near).lower() <= threshold);
      }
      items.put_verdict(out<"valid">, valid);
    }
  }
};

struct Discrepancy : Kernel<"discrepancy", kPair + " -> lower(), upper()", kEstimate> {
  using Unrolled = Sizes<2, 3>;
  template <class M>
  static void run(Items<Real<M>>& items, M m) {
    // A bracket that the evaluations could not close further is still reported if it is this
    // narrow, or so far out that it measures only the rounding of a singular covariance.
    constexpr double kWidest = 1e-6, kFarOut = 1e12;
    Problem<M> problem(items, m, signature);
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
      items.fail(!(lower >= kFarOut || upper - lower <= kWidest * max(lower, 1.0)),
                 cause::kUnconverged);
      items.put(out<"lower">, lower);
      items.put(out<"upper">, select(lower == kInf, kInf, upper));
    }
  }
};

struct FindWitness : Kernel<"witness", kPair + " -> x(a), y(b), cross_cov(a,b)", kEstimate> {
  template <class M>
  static void run(Items<Real<M>>& items, M m) {
    Problem<M> problem(items, m, signature);
    const auto &x = problem.x, &y = problem.y;
    while (items.next()) {
      problem.read();
      Witness<M> errors = for_sources([&](int /*i*/) { return Vector<M>(m, {}, 0.0); });
      problem.solve(kNaN, true, &errors);
      items.put(out<"x">, x.own_value() - x.lift(kBound, errors[kP]));
      items.put(out<"y">, y.own_value() + y.lift(kBound, errors[kQ]));
      auto cross = items.unchecked(in<"cross_cov">, x.n(), y.n());
      const auto of_x = x.lift(kCov, errors[kA]), of_y = y.lift(kCov, errors[kB]);
      for (int i = 0; i < x.n(); ++i) add_multiple(cross.row(i), -of_x[i], of_y.data(), y.n());
      items.put(out<"cross_cov">, cross);
    }
  }
};

// V(kappa) = A/(eta - kappa) + B/(eta + kappa). Multiplied out as here, the weights lose no digits
// near the ends of kappa, and exist at r = 1, where the paper's eta is 0/0.
struct CovarianceBound : Kernel<"covariance_bound", kPair + ", kappa() -> cov(m,m)", kEstimate> {
  template <class M>
  static void run(Items<Real<M>>& items, M m) {
    using T = Real<M>;
    Problem<M> problem(items, m, signature);
    while (items.next()) {
      problem.read();
      const T r = problem.correlation(), kappa = items.scalar(in<"kappa">);
      items.fail(abs(kappa) >= 0.5, "is not strictly between -0.5 and 0.5", in<"kappa">);
      const T skew = kappa * (1.0 - r) * (1.0 + r), root = sqrt(mul_add(skew, skew, r * r));
      const Matrix<M> V = ((1.0 + root - skew) / (1.0 - 2.0 * kappa)) * problem.x.cov +
                          ((1.0 + root + skew) / (1.0 + 2.0 * kappa)) * problem.y.cov;
      items.fail(!all_finite(V), cause::kOutOfRange);
      items.put(out<"cov">, V);
    }
  }
};

struct Threshold : Kernel<"gate_threshold", "alpha(), dof -> threshold()"> {
  static void run(Items<Lanes>& items) {
    Tails tails;
    while (items.next()) {
      const Lanes alpha = items.scalar(in<"alpha">);
      items.fail(alpha <= 0.0 || alpha > 1.0, "is not a probability in (0, 1]", in<"alpha">);
      const Outcome level =
          chi2_quantile(tails, alpha, true, items.number(option<"dof">), items.live());
      items.fail(!level.converged, cause::kUnconverged);
      items.put(out<"threshold">, level.value);
    }
  }
};

const Declarations<Validate, Discrepancy, FindWitness, CovarianceBound, Threshold> kDeclarations;

}  // namespace
}  // namespace ellipsa
