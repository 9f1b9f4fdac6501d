// The observer that carries a thick ellipsoid.
#include "observers/thick_observer.hpp"

#include "observers/arguments.hpp"

namespace ellipsa {
namespace {

constexpr Text kState =
    Text("ThickState = lower(n), upper(n), thick:ThickEllipsoid(n), consistent?();") + kThick;

struct Observe : Kernel<"thick_observer",
                        kObserved +
                            ", state:ThickState(n), constant_states(C)=0, keep{outer|inner}"
                            " -> steps:ThickState(T,n), final:ThickState(n)",
                        kObserver, kState> {
  template <class D>
  static void run(Items<Real<D>>& items, D n) {
    ObserverInputs<D> inputs(items, n, signature);
    const int constants = items.extent(axis<'C'>);
    Dikin<D> dikin(n, 1, inputs.sensors() + constants, inputs.margin());
    std::vector<int> constant(constants);
    const auto check = [&] {
      for (const int state : constant) {
        items.fail(!keeps_constant(inputs.model(), state),
                   "has a model that changes a state listed in constant_states");
      }
    };
    while (items.next()) {
      inputs.load();
      for (int k = 0; k < constants; ++k) {
        // One list for the whole batch, which Python has checked to be in range.
        constant[k] = static_cast<int>(Lanes(items.entry(in<"constant_states">, k))[0]);
      }
      const Box<D> box = {items.vector(in<"state.lower">, n), items.vector(in<"state.upper">, n)};
      ThickObserver<D> observer(read_thick(items, in<"state.thick">, n), box, constant, dikin,
                                inputs.margin());
      const auto predict = [&](int t) {
        const Forcing<D> forced = inputs.load_motion(t);
        if (t == 0 || items.has(in<"A">)) check();
        observer.predict(inputs.model(), forced);
      };
      const auto update = [&](int t) {
        return observer.update(inputs.load_values(t), items.template choice<Base>(option<"keep">));
      };
      const auto put = [&](OutValue<kState> to, int /*t*/) {
        put_thick(items, OutValue<kThick>(to / "thick"), observer.thick());
      };
      inputs.template run<kState>(observer, out<"steps">, out<"final">, predict, update, put);
    }
  }
};

const Declarations<Observe> kDeclarations;

}  // namespace
}  // namespace ellipsa
