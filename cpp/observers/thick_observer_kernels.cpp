// The observer that carries a thick ellipsoid.
#include "observers/thick_observer.hpp"

#include "observers/arguments.hpp"

namespace ellipsa {
namespace {

constexpr auto kObserve = []<class D>(Items<Real<D>>& items, D n) {
  constexpr int kState = ObserverInputs<D>::kState, kConstant = kState + 6;
  ObserverInputs<D> inputs(items, n);
  Dikin<D> dikin(n, 1, inputs.sensors() + items.extent(5), inputs.margin());
  std::vector<int> constant(items.extent(5));
  while (items.next()) {
    inputs.load();
    for (int k = 0; k < items.extent(5); ++k) {
      // One list for the whole batch, which Python has checked to be in range.
      constant[k] = static_cast<int>(Lanes(items.entry({kConstant, k}))[0]);
      if (!items.flag(0)) continue;
      items.fail(!keeps_constant(inputs.model(), constant[k]),
                 "has a model that changes a state listed in constant_states");
    }
    const Box<D> box = {items.vector(kState, n), items.vector(kState + 1, n)};
    ThickObserver<D> observer(read_thick(items, kState + 2, n), box, constant, dikin,
                              inputs.margin());
    inputs.run(observer, [&](int t) { put_thick(items, {3, t}, observer.thick()); });
  }
};

const Declarations kDeclarations = [](Registry& registry) {
  declare(registry, "thick_observer",
          ELLIPSA_OBSERVER_INPUTS
          "state.lower(n), state.upper(n), state.center(n), state.factor(n,n), state.inner(),"
          " state.outer(), constant_states(C) -> lower(T,n), upper(T,n), consistent?(T),"
          " center(T,n), factor(T,n,n), inner(T), outer(T)",
          kObserve);
};

}  // namespace
}  // namespace ellipsa
