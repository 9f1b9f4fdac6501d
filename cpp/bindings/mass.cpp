#include "quadform/mass.hpp"

#include "bindings/declare.hpp"
#include "bindings/probability.hpp"

namespace ellipsa {
namespace {

constexpr auto kMass = []<class D>(Items<Real<D>>& items, D n) {
  Probabilities masses(items, Request::of(items));
  std::vector<Term> terms;
  while (items.next()) {
    const auto E = read_ellipsoid(items, 0, n);
    const auto mean = items.vector(2, n);
    const auto cov = read_semidefinite(items, 3, n);
    const Level level = mass_terms(E, mean, cov.factor, terms);
    items.fail(from_lanes<Real<D>>(!level.converged), cause::kOutOfRange);
    masses.put(level.x, terms, to_lanes(items.live()));
  }
  masses.finish();
};

const Declarations kDeclarations = [](Registry& registry) {
  declare<2, 3>(registry, "gaussian_mass",
                "ellipsoid.center(n), ellipsoid.factor(n,n), mean(n), cov(n,n) -> mass()", kMass);
};

}  // namespace
}  // namespace ellipsa
