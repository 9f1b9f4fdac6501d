// Encounters of two objects, and the probability that they collide.
#include "batch/declare.hpp"
#include "batch/readers.hpp"
#include "conjunction/peak.hpp"
#include "quadform/probabilities.hpp"

namespace ellipsa::conjunction {
namespace {

constexpr Text kEncounter =
    "Encounter = miss(2), cov(2,2), basis(2,3), radius(), time_offset(), nonlinearity(), "
    "repaired?();";

/// As "cov_frame{state|rtn}" lists them.
enum class Frame { kState, kOrbital };

struct State {
  Vector<Space> position, velocity;
  In input;
};

State read_state(Items<Lanes>& items, In input) {
  const auto state = items.vector(input, Fixed<6>{});
  const Vector<Space> like({});
  return {entrywise(like, [&](int i) { return state[i]; }),
          entrywise(like, [&](int i) { return state[3 + i]; }), input};
}

// A printed covariance is often slightly indefinite, which does no harm unless it shows in the
// plane. So only what no printing explains is refused here.
Matrix<Space> read_position_cov(Items<Lanes>& items, In input) {
  constexpr double kMostCorrelation = 1.0099504938362078;  // the root of 1.02
  Matrix<Space> C = items.matrix(input, Space{}, Space{});
  const Tolerance tolerance(3, items.epsilon(input));
  const Vector<Space> roots = diagonal_roots(C);
  items.fail(!symmetrize(C, roots, tolerance), cause::kAsymmetric, input);
  const auto plausible = [&](const Vector<Space>& scales) {
    Mask within = true;
    for (int i = 0; i < 3; ++i) {
      for (int j = 0; j <= i; ++j) {
        within = within && abs(C(i, j)) <= kMostCorrelation * scales[i] * scales[j];
      }
    }
    return within;
  };
  if (const Mask fine = plausible(roots); !all(fine)) {
    items.fail(!fine && !plausible(lenient_scales(C, roots, tolerance)), cause::kIndefinite, input);
    for (int i = 0; i < 3; ++i) C(i, i) = select(C(i, i) < 0.0, 0.0, C(i, i));
  }
  return C;
}

Body read_body(Items<Lanes>& items, const State& state, In cov_input, Lanes spin, bool orbital) {
  const Ray position(state.position), velocity(state.velocity + carried(spin, state.position));
  const Matrix<Space> cov = read_position_cov(items, cov_input);
  if (!orbital) return {position, velocity, cov, identity(Space{})};
  const Normal orbit(position, velocity);
  items.fail(!orbit.exists,
             "has no orbital plane, which cov_frame='rtn' needs: "
             "its position and its velocity are parallel or zero",
             state.input);
  return {position, velocity, cov, orbital_axes(position, orbit)};
}

struct Meet : Kernel<"encounter",
                     "state1(6), cov1(3,3), state2(6), cov2(3,3), radius(), spin(), "
                     "cov_frame{state|rtn}, repair? -> encounter:Encounter()",
                     kEncounter> {
  static void run(Items<Lanes>& items) {
    const bool orbital = items.choice<Frame>(option<"cov_frame">) == Frame::kOrbital;
    const bool repair = items.flag(option<"repair">);
    while (items.next()) {
      const State first = read_state(items, in<"state1">), second = read_state(items, in<"state2">);
      const Lanes radius = read_length(items, in<"radius">), spin = items.scalar(in<"spin">);
      const std::array<Body, 2> bodies = {read_body(items, first, in<"cov1">, spin, orbital),
                                          read_body(items, second, in<"cov2">, spin, orbital)};
      const Vector<Space> d = second.position - first.position;
      const Vector<Space> w = second.velocity - first.velocity + carried(spin, d);
      items.fail(all_finite(w) && max_abs(w) == 0.0,
                 "has no relative velocity, and so no encounter plane");

      const Encounter met = meet(bodies, d, Ray(w));
      items.fail(
          !(all_finite(met.miss) && all_finite(met.combined.cov) && is_finite(met.time_offset)),
          cause::kOutOfRange);
      items.fail(
          met.combined.indefinite && !repair,
          "has a combined covariance that is not positive semidefinite in the encounter "
          "plane: repair=True puts in the variance that gives about the highest probability");
      items.put(out<"encounter.miss">, met.miss);
      items.put(out<"encounter.cov">, met.combined.cov);
      items.put(out<"encounter.basis">, met.basis);
      items.put(out<"encounter.radius">, radius);
      items.put(out<"encounter.time_offset">, met.time_offset);
      items.put_verdict(out<"encounter.repaired">, met.combined.indefinite);
      items.put(out<"encounter.nonlinearity">, nonlinearity(met, radius));
    }
  }
};

/// What a probability needs of an encounter.
struct Collision {
  Collision(Items<Lanes>& items, InValue<kEncounter> encounter)
      : miss(items.vector(encounter / "miss", Plane{})),
        root(read_semidefinite(items, encounter / "cov", Plane{}).factor),
        radius(items.scalar(encounter / "radius")) {}

  /// Queues the probability with the deviations times `scale`.
  void put(Items<Lanes>& items, Probabilities& probabilities, std::vector<Term>& terms,
           Lanes scale) const {
    const Ellipsoid<Plane> disc = {Vector<Plane>({}, {}, 0.0), radius * identity(Plane{})};
    const Level level = mass_terms(disc, miss, scale * root, terms);
    items.fail(!level.converged, cause::kOutOfRange);
    items.fail(level.unresolved, cause::kUnresolved);
    probabilities.put(level.x, terms, items.live());
  }

  Vector<Plane> miss;
  Matrix<Plane> root;
  Lanes radius;
};

struct Probability
    : Kernel<"collision_probability", "encounter:Encounter(), log? -> probability()", kEncounter> {
  static void run(Items<Lanes>& items) {
    Probabilities probabilities(items, out<"probability">,
                                {Quantity::kLowerTail, items.flag(option<"log">)});
    std::vector<Term> terms;
    while (items.next()) Collision(items, in<"encounter">).put(items, probabilities, terms, 1.0);
    probabilities.finish();
  }
};

struct MaxProbability
    : Kernel<"max_collision_probability",
             "encounter:Encounter(), log?, low, high -> probability(), scale()", kEncounter> {
  static void run(Items<Lanes>& items) {
    Probabilities probabilities(items, out<"probability">,
                                {Quantity::kLowerTail, items.flag(option<"log">)});
    GradientSum sum;
    std::vector<Term> terms;
    while (items.next()) {
      const Collision at(items, in<"encounter">);
      const Outcome peak = peak_scale(sum, terms, at.miss, at.root, at.radius, items.live());
      items.fail(!peak.converged, cause::kUnconverged);
      const Lanes scale =
          clamp(peak.value, items.number(option<"low">), items.number(option<"high">));
      items.fail(!is_finite(scale), cause::kOutOfRange);
      items.put(out<"scale">, scale);
      at.put(items, probabilities, terms, scale);
    }
    probabilities.finish();
  }
};

const Declarations<Meet, Probability, MaxProbability> kDeclarations;

}  // namespace
}  // namespace ellipsa::conjunction
