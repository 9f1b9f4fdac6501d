// The observer that carries an ellipsoid and a box.
#include "observers/set_observer.hpp"

#include "observers/arguments.hpp"
#include "sets/envelope_arguments.hpp"

namespace ellipsa {
namespace {

// The prior is an ellipsoid plus a box, of which the caller leaves one at zero.
constexpr auto kStart = []<class D>(Items<Real<D>>& items, D n) {
  const double margin = margin_of(items, n);
  while (items.next()) {
    const Vector<D> center = items.vector(0, n), radius = items.vector(3, n);
    const Matrix<D> F = items.scalar(2) * items.matrix(1, n, n);
    Matrix<D> Q = gram(F);
    enclose(Q, row_norms(F), {radius, Vector<D>(n, {}, 0.0)}, margin);
    items.fail(!all_finite(Q), cause::kOutOfRange);
    const Box<D> box = hull(center, row_norms(F) + radius, margin);
    items.put(0, box.lower);
    items.put(1, box.upper);
    items.put(2, center);
    items.put(3, Q);
  }
};

constexpr auto kObserve = []<class D>(Items<Real<D>>& items, D n) {
  constexpr int kState = ObserverInputs<D>::kState;
  ObserverInputs<D> inputs(items, n);
  while (items.next()) {
    inputs.load();
    const Box<D> box = {items.vector(kState, n), items.vector(kState + 1, n)};
    const Vector<D> center = items.vector(kState + 2, n);
    Envelope<D> envelope = read_envelope(items, kState + 4, n);
    SetObserver<D> observer(center, items.matrix(kState + 3, n, n), box, envelope, inputs.margin());
    inputs.run(observer, [&](int t) {
      items.put({3, t}, observer.center());
      items.put({4, t}, observer.shape());
    });
    put_envelope(items, 5, envelope);
  }
};

const Declarations kDeclarations = [](Registry& registry) {
  declare(registry, "set_observer_start",
          "prior.center(n), prior.factor(n,n), prior.radius(), prior.box(n)"
          " -> lower(n), upper(n), center(n), shape(n,n)",
          kStart);
  declare<6>(registry, "set_observer",
             ELLIPSA_OBSERVER_INPUTS
             "state.lower(n), state.upper(n), state.center(n), state.shape(n,n), state.envelope(E)"
             " -> lower(T,n), upper(T,n), consistent?(T), center(T,n), shape(T,n,n), envelope(E)",
             kObserve);
};

}  // namespace
}  // namespace ellipsa
