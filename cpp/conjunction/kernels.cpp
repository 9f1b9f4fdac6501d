// Encounters of two objects, and the probability that they collide.
#include "batch/declare.hpp"
#include "conjunction/peak.hpp"
#include "quadform/probabilities.hpp"

namespace ellipsa::conjunction {
namespace {

struct State {
  Vector<Space> position, velocity;
};

State read_state(Items<Lanes>& items, int input) {
  const auto state = items.vector(input, Fixed<6>{});
  const Vector<Space> like({});
  return {entrywise(like, [&](int i) { return state[i]; }),
          entrywise(like, [&](int i) { return state[3 + i]; })};
}

// A printed covariance is often slightly indefinite, which does no harm unless it shows in the
// plane. So only what no printing explains is refused here.
Matrix<Space> read_position_cov(Items<Lanes>& items, int input) {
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

/// The body whose state is input `input`, and whose covariance is the next.
Body read_body(Items<Lanes>& items, int input, const State& state, Lanes spin, bool orbital) {
  const Ray position(state.position), velocity(state.velocity + carried(spin, state.position));
  const Matrix<Space> cov = read_position_cov(items, input + 1);
  if (!orbital) return {position, velocity, cov, identity(Space{})};
  const Normal orbit(position, velocity);
  items.fail(!orbit.exists,
             "has no orbital plane, which cov_frame='rtn' needs: "
             "its position and its velocity are parallel or zero",
             input);
  return {position, velocity, cov, orbital_axes(position, orbit)};
}

void encounter(Items<Lanes>& items) {
  const bool orbital = items.flag(0), repair = items.flag(1);
  while (items.next()) {
    const State first = read_state(items, 0), second = read_state(items, 2);
    const Lanes radius = read_length(items, 4), spin = items.scalar(5);
    const std::array<Body, 2> bodies = {read_body(items, 0, first, spin, orbital),
                                        read_body(items, 2, second, spin, orbital)};
    const Vector<Space> d = second.position - first.position;
    const Vector<Space> w = second.velocity - first.velocity + carried(spin, d);
    items.fail(all_finite(w) && max_abs(w) == 0.0,
               "has no relative velocity, and so no encounter plane");

    const Encounter met = meet(bodies, d, Ray(w));
    items.fail(
        !(all_finite(met.miss) && all_finite(met.combined.cov) && is_finite(met.time_offset)),
        cause::kOutOfRange);
    items.fail(met.combined.indefinite && !repair,
               "has a combined covariance that is not positive semidefinite in the encounter "
               "plane: repair=True puts in the variance that gives about the highest probability");
    items.put(0, met.miss);
    items.put(1, met.combined.cov);
    items.put(2, met.basis);
    items.put(3, radius);
    items.put(4, met.time_offset);
    items.put_verdict(5, met.combined.indefinite);
    items.put(6, nonlinearity(met, radius));
  }
}

/// Inputs 0 to 2 of the kernels that take an encounter.
struct Collision {
  explicit Collision(Items<Lanes>& items)
      : miss(items.vector(0, Plane{})),
        root(read_semidefinite(items, 1, Plane{}).factor),
        radius(items.scalar(2)) {}

  /// Queues the probability with the deviations times `scale`.
  void put(Items<Lanes>& items, Probabilities& probabilities, std::vector<Term>& terms,
           Lanes scale) const {
    const Ellipsoid<Plane> disc = {Vector<Plane>({}, {}, 0.0), radius * identity(Plane{})};
    const Level level = mass_terms(disc, miss, scale * root, terms);
    items.fail(!level.converged, cause::kOutOfRange);
    probabilities.put(level.x, terms, items.live());
  }

  Vector<Plane> miss;
  Matrix<Plane> root;
  Lanes radius;
};

void probability(Items<Lanes>& items) {
  Probabilities probabilities(items, {Quantity::kLowerTail, items.flag(0)});
  std::vector<Term> terms;
  while (items.next()) Collision(items).put(items, probabilities, terms, 1.0);
  probabilities.finish();
}

void max_probability(Items<Lanes>& items) {
  Probabilities probabilities(items, {Quantity::kLowerTail, items.flag(0)});
  GradientSum sum;
  std::vector<Term> terms;
  while (items.next()) {
    const Collision at(items);
    const Outcome peak = peak_scale(sum, terms, at.miss, at.root, at.radius, items.live());
    items.fail(!peak.converged, cause::kUnconverged);
    const Lanes scale = clamp(peak.value, items.option(1), items.option(2));
    items.fail(!is_finite(scale), cause::kOutOfRange);
    items.put(1, scale);
    at.put(items, probabilities, terms, scale);
  }
  probabilities.finish();
}

const Declarations kDeclarations = [](Registry& registry) {
  declare_on_lanes<encounter>(
      registry, "encounter",
      "state1(6), cov1(3,3), state2(6), cov2(3,3), radius(), spin() -> miss(2), cov(2,2), "
      "basis(2,3), radius(), time_offset(), repaired?(), nonlinearity()");
  declare_on_lanes<probability>(
      registry, "collision_probability",
      "encounter.miss(2), encounter.cov(2,2), encounter.radius() -> probability()");
  declare_on_lanes<max_probability>(
      registry, "max_collision_probability",
      "encounter.miss(2), encounter.cov(2,2), encounter.radius() -> probability(), scale()");
};

}  // namespace
}  // namespace ellipsa::conjunction
