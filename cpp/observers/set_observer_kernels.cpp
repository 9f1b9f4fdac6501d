// The observer that carries an ellipsoid and a box.
#include "observers/set_observer.hpp"

#include "observers/arguments.hpp"
#include "sets/envelope_arguments.hpp"

namespace ellipsa {
namespace {

constexpr Text kState = "SetState = lower(n), upper(n), center(n), shape(n,n), consistent?();";

// The prior is an ellipsoid, a thick one or a box.
struct Start
    : Kernel<"set_observer_start",
             "center(n), factor(n,n)=0, radius()=1, doubt()=0, box(n)=0 -> state:SetState(n)",
             kState> {
  template <class D>
  static void run(Items<Real<D>>& items, D n) {
    const double margin = margin_of(items, n);
    while (items.next()) {
      const Vector<D> center = items.vector(in<"center">, n), radius = items.vector(in<"box">, n);
      const Real<D> scale = items.scalar(in<"radius">) * (1.0 + items.entry(in<"doubt">));
      const Matrix<D> F = scale * items.matrix(in<"factor">, n, n);
      Matrix<D> Q = gram(F);
      enclose(Q, row_norms(F), {radius, Vector<D>(n, {}, 0.0)}, margin);
      items.fail(!all_finite(Q), cause::kOutOfRange);
      const Box<D> box = hull(center, row_norms(F) + radius, margin);
      items.put(out<"state.lower">, box.lower);
      items.put(out<"state.upper">, box.upper);
      items.put(out<"state.center">, center);
      items.put(out<"state.shape">, Q);
      items.put_verdict(out<"state.consistent">, true);
    }
  }
};

struct Observe : Kernel<"set_observer",
                        kObserved +
                            ", state:SetState(n), state.envelope(E)"
                            " -> steps:SetState(T,n), final:SetState(n), final.envelope(E)",
                        kObserver, kState> {
  using Unrolled = Sizes<6>;
  template <class D>
  static void run(Items<Real<D>>& items, D n) {
    ObserverInputs<D> inputs(items, n, signature);
    while (items.next()) {
      inputs.load();
      const Box<D> box = {items.vector(in<"state.lower">, n), items.vector(in<"state.upper">, n)};
      const Vector<D> center = items.vector(in<"state.center">, n);
      Envelope<D> envelope = read_envelope(items, in<"state.envelope">, n);
      SetObserver<D> observer(center, items.matrix(in<"state.shape">, n, n), box, envelope,
                              inputs.margin());
      inputs.template run<kState>(
          observer, out<"steps">, out<"final">, [] {},
          [&](OutValue<kState> to) {
            items.put(to / "center", observer.center());
            items.put(to / "shape", observer.shape());
          });
      put_envelope(items, out<"final.envelope">, envelope);
    }
  }
};

const Declarations<Start, Observe> kDeclarations;

}  // namespace
}  // namespace ellipsa
