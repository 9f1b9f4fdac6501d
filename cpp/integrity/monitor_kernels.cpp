// Integrity monitors: the probabilities of a missed detection, and their inverses.
#include "integrity/arguments.hpp"
#include "integrity/tangent.hpp"
#include "quadform/mass.hpp"
#include "quadform/probabilities.hpp"
#include "sets/arguments.hpp"

namespace ellipsa {
namespace {

Lanes read_dof(Items<Lanes>& items, In input) {
  const Lanes dof = read_positive(items, input);
  items.fail(dof > 1e9 || (dof + detail::kRounder) - detail::kRounder != dof,
             "is not a whole number from 1 to 1e9", input);
  return dof;
}

constexpr Text kMonitor =
    "threshold(), dof(), min_variance(), max_variance(), method{tangent|envelope}";

struct MonitorReader : Names<kMonitor> {
  static Monitor read(Items<Lanes>& items, Extension /*of*/) {
    const Lanes T = read_positive(items, in<"threshold">), dof = read_dof(items, in<"dof">);
    const auto [least, most] = read_variances(items, in<"min_variance">, in<"max_variance">);
    return {T, dof, least, most};
  }
};

template <class D>
Axes<D> checked_axes(Items<Real<D>>& items, const Matrix<D>& factor) {
  const Axes<D> axes = principal_axes(factor);
  items.fail(!axes.converged, cause::kUnconverged);
  return axes;
}

template <class T>
void put_miss(Items<T>& items, Out output, Option log, const Outcome& log_miss) {
  items.fail(from_lanes<T>(!log_miss.converged), cause::kUnconverged);
  items.put(output, from_lanes<T>(items.flag(log) ? log_miss.value : exp(log_miss.value)));
}

struct TangentEllipsoid
    : Kernel<"tangent_ellipsoid", "contact(n), cov(n,n), any_contact? -> ellipsoid:Ellipsoid(n)",
             kEllipsoid> {
  static void run(auto& items, auto n) {
    while (items.next()) {
      const auto contact = items.vector(in<"contact">, n);
      const auto L = read_semidefinite(items, in<"cov">, n).factor;
      items.fail(is_flat(L), "is singular, and no flat ellipsoid holds a ball", in<"cov">);
      put_ellipsoid(
          items, out<"ellipsoid">,
          tangent_ellipsoid(contact, L, checked_axes(items, L), items.flag(option<"any_contact">)));
    }
  }
};

struct ExactMiss : Kernel<"missed_detection", "bias(n), cov(n,n), threshold(), log? -> miss()"> {
  template <class D>
  static void run(Items<Real<D>>& items, D n) {
    Probabilities misses(items, out<"miss">, {Quantity::kLowerTail, items.flag(option<"log">)});
    std::vector<Term> terms;
    while (items.next()) {
      const auto bias = items.vector(in<"bias">, n);
      const auto L = read_semidefinite(items, in<"cov">, n).factor;
      const Real<D> unit = 1.0 / sqrt(read_positive(items, in<"threshold">));
      Vector<D> offset = unit * bias;
      const Level level = ball_terms(unit * L, offset, is_flat(L), terms);
      items.fail(from_lanes<Real<D>>(!level.converged), cause::kOutOfRange);
      misses.put(level.x, terms, to_lanes(items.live()));
    }
    misses.finish();
  }
};

struct DirectionalBound
    : Kernel<"directional_bound", "bias(n), cov(n,n), threshold(), log? -> miss()"> {
  template <class D>
  static void run(Items<Real<D>>& items, D n) {
    MissedDetection miss;
    while (items.next()) {
      const auto bias = items.vector(in<"bias">, n);
      const auto axes = checked_axes(items, read_semidefinite(items, in<"cov">, n).factor);
      items.fail(!is_finite(norm(bias)), cause::kOutOfRange, in<"bias">);
      const StandardBall ball =
          whitened_tangent(bias, axes, sqrt(read_positive(items, in<"threshold">)));
      put_miss(items, out<"miss">, option<"log">,
               miss.in_ball(ball, static_cast<int>(n), to_lanes(items.live())));
    }
  }
};

struct WorstMiss
    : Kernel<"worst_missed_detection", "magnitude(), eigenvalues(n), threshold(), log? -> miss()"> {
  static void run(Items<Lanes>& items) {
    MissedDetection miss;
    std::vector<Lanes> eigenvalues(items.extent(axis<'n'>));
    while (items.next()) {
      const Lanes b = read_nonnegative(items, in<"magnitude">);
      for (int i = 0; Lanes& value : eigenvalues) value = items.scalar({in<"eigenvalues">, i++});
      // An eigenvalue solver leaves this much of a zero.
      const Lanes noise =
          Tolerance(items.extent(axis<'n'>), items.epsilon(in<"eigenvalues">)).tight *
          max_abs(eigenvalues.data(), items.extent(axis<'n'>));
      for (Lanes& value : eigenvalues) {
        items.fail(value < -noise, cause::kNegative, in<"eigenvalues">);
        value = max(value, 0.0);
      }
      const Lanes T = read_positive(items, in<"threshold">);
      put_miss(items, out<"miss">, option<"log">,
               miss.worst_direction(b, eigenvalues, T, items.live()));
    }
  }
};

struct Bound : Kernel<"missed_detection_bound", kMonitor + ", magnitude(), log? -> miss()"> {
  static void run(Items<Lanes>& items) {
    MissedDetection miss;
    const auto method = items.choice<MissBound>(option<"method">);
    while (items.next()) {
      const Lanes b = read_nonnegative(items, in<"magnitude">);
      const Monitor monitor = MonitorReader::read(items, signature);
      put_miss(items, out<"miss">, option<"log">, miss.bound(method, b, monitor, items.live()));
    }
  }
};

struct AlertThreshold
    : Kernel<"alert_threshold", "false_alarm(), dof(), max_variance() -> threshold()"> {
  static void run(Items<Lanes>& items) {
    Tails tails;
    while (items.next()) {
      const Lanes p = read_probability(items, in<"false_alarm">), dof = read_dof(items, in<"dof">);
      const Lanes most = read_positive(items, in<"max_variance">);
      items.put(out<"threshold">, threshold_for(items, tails, p, dof, most, items.live()));
    }
  }
};

struct DetectableBias : Kernel<"detectable_bias", kMonitor + ", probability() -> bias()"> {
  static void run(Items<Lanes>& items) {
    MissedDetection miss;
    const auto method = items.choice<MissBound>(option<"method">);
    while (items.next()) {
      const Lanes p = read_probability(items, in<"probability">);
      const Monitor monitor = MonitorReader::read(items, signature);
      const Outcome bias = miss.detectable_bias(method, p, monitor, items.live());
      items.fail(!bias.converged, cause::kUnconverged);
      items.put(out<"bias">, bias.value);
    }
  }
};

const Declarations<TangentEllipsoid, ExactMiss, DirectionalBound, WorstMiss, Bound, AlertThreshold,
                   DetectableBias>
    kDeclarations;

}  // namespace
}  // namespace ellipsa
