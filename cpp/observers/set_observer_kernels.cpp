// The observer that carries an ellipsoid and a box.
#include "observers/set_observer.hpp"

#include "observers/plant_arguments.hpp"
#include "sets/envelope_arguments.hpp"

namespace ellipsa {
namespace {

// The prior is an ellipsoid, a thick one or a box.
struct Start
    : Kernel<"set_observer_start",
             "center(n), factor(n,n)=0, radius()=1, doubt()=0, box(n)=0 -> state:SetState(n)",
             kSetState> {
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

template <class D>
Transition<D> zero_transition(D n) {
  const Vector<D> zeros(n, {}, 0.0);
  return {{zeros, zeros}, Matrix<D>(n, n, 0.0), zeros, zeros};
}

/// Calls visit(k, number) for each number of a stored step, which follow a one if there is any.
template <class Step, class Visit>
void each_number_of(Step& step, const Visit& visit) {
  int k = 1;
  for (auto* part : {&step.from.lower, &step.from.upper, &step.b, &step.r}) {
    for (int i = 0; i < part->size(); ++i) visit(k++, (*part)[i]);
  }
  for (int i = 0; i < step.J.size(); ++i) visit(k++, step.J[i]);
}

struct Observe
    : Kernel<"set_observer",
             kPlant +
                 ", state.link(L)=0, reject{step|reading} -> steps:SetState(T,n), "
                 "final:SetState(n), final.envelope(E), final.link(L), steps.accepted?(T,M), "
                 "final.accepted?(M)",
             kObserver, kSetState> {
  using Unrolled = Sizes<6>;

  template <class D>
  [[gnu::noinline]] static LastStep<D> read_link(Items<Real<D>>& items, D n) {
    LastStep<D> last = {zero_transition(n), items.entry({in<"state.link">, 0}) > 0.0};
    if (!any(last.known)) return last;
    each_number_of(last, [&](int k, Real<D>& x) { x = items.entry({in<"state.link">, k}); });
    return last;
  }

  /// One that has overflowed is written as none.
  template <class D>
  [[gnu::noinline]] static void put_link(Items<Real<D>>& items, const LastStep<D>& last) {
    if (!items.has(in<"state.link">)) return;
    Truth<D> known = last.known;
    each_number_of(last, [&](int /*k*/, const Real<D>& x) { known = known && is_finite(x); });
    items.put({out<"final.link">, 0}, select(known, 1.0, 0.0));
    each_number_of(last, [&](int k, const Real<D>& x) {
      items.put({out<"final.link">, k}, select(known, x, 0.0));
    });
  }

  template <class D>
  static void run(Items<Real<D>>& items, D n) {
    ObserverInputs<D> inputs(items, n, signature);
    Plant<D> plant(items, inputs, n, signature);
    while (items.next()) {
      plant.load();
      const Box<D> box = {items.vector(in<"state.lower">, n), items.vector(in<"state.upper">, n)};
      const Vector<D> center = items.vector(in<"state.center">, n);
      Envelope<D> envelope = read_envelope(items, in<"state.envelope">, n);
      LastStep<D> last = read_link(items, n);
      SetObserver<D> observer(center, items.matrix(in<"state.shape">, n, n), box, envelope, last,
                              inputs.margin());
      const auto predict = [&](int t) {
        const Motion<D> motion = plant.motion(t, observer.box());
        observer.predict(inputs.model(), motion.forced, motion.range);
      };
      const auto update = [&](int t) {
        std::vector<Reading<D>>& readings = plant.readings(t, observer.box());
        const Truth<D> passed = items.flag(option<"reject">) ? observer.screen(readings) : true;
        return observer.update(readings) && passed;
      };
      const auto put = [&](OutValue<kSetState> to, std::ptrdiff_t t) {
        items.put(to / "center", observer.center());
        items.put(to / "shape", observer.shape());
        for (int k = 0, m = inputs.sensors(); k < m; ++k) {
          const Out steps = {out<"steps.accepted">, t * m + k}, final = {out<"final.accepted">, k};
          items.put_verdict(t < 0 ? final : steps, inputs.readings()[k].present());
        }
      };
      inputs.template run<kSetState>(observer, out<"steps">, out<"final">, predict, update, put);
      put_envelope(items, out<"final.envelope">, envelope);
      put_link(items, last);
    }
  }
};

// The constraints of a whole run, each over its own box: `state` before the first step, and `lower`
// and `upper` after each. With `update`, each box is first narrowed by the one after it.
struct Linearize
    : Kernel<"set_observer_linearize",
             kPlant +
                 ", lower(T,n), upper(T,n) -> lower(T,n), upper(T,n), J(T,n,n), b(T,n), r(T,n), "
                 "normals(T,M,n), values(T,M), bounds(T,M), empty?()",
             kObserver, kSetState> {
  /// Its `lower` and `upper` are those before each step.
  template <class D>
  static void run(Items<Real<D>>& items, D n) {
    constexpr int kStepsInPulse = kOnLanes<Real<D>> ? 32 : 1;
    ObserverInputs<D> inputs(items, n, signature);
    Plant<D> plant(items, inputs, n, signature);
    const auto box_after = [&](int t) -> Box<D> {
      if (t < 0) return {items.vector(in<"state.lower">, n), items.vector(in<"state.upper">, n)};
      return {items.vector({in<"lower">, t}, n), items.vector({in<"upper">, t}, n)};
    };
    Transition<D> step = zero_transition(n);
    const auto link = [&](int t, const Box<D>& from) {
      const Motion<D> motion = plant.motion(t, from);
      Expander<D>(inputs.model(), motion.forced, from, inputs.margin()).link(step);
    };
    while (items.next()) {
      plant.load();
      Truth<D> empty = false;
      Box<D> box = box_after(items.extent(axis<'T'>) - 1);
      for (int t = items.extent(axis<'T'>) - 1; t >= 0; --t) {
        std::ptrdiff_t k = std::ptrdiff_t{t} * inputs.sensors();
        for (const auto& [normal, value, bound] : plant.readings(t, box)) {
          items.put({out<"normals">, k}, normal);
          items.put({out<"values">, k}, value);
          items.put({out<"bounds">, k++}, bound);
        }
        link(t, box_after(t - 1));
        if (items.flag(option<"update">)) {
          const Box<D> origin = step.origin_of(box, inputs.margin());
          empty = empty || is_empty(origin);
          link(t, select(empty, step.from, origin));
        }
        box = step.from;
        items.put({out<"lower">, t}, box.lower);
        items.put({out<"upper">, t}, box.upper);
        items.put({out<"J">, t}, step.J);
        items.put({out<"b">, t}, step.b);
        items.put({out<"r">, t}, step.r);
        if (t % kStepsInPulse == 0 && !items.pulse()) break;
      }
      items.put_verdict(out<"empty">, empty);
    }
  }
};

// A direction along an axis gives that side of the box, with no margin.
struct BoxImage : Kernel<"box_image", "lower(n), upper(n), directions(Q,n) -> lower(Q), upper(Q)"> {
  template <class D>
  static void run(Items<Real<D>>& items, D n) {
    using T = Real<D>;
    while (items.next()) {
      const Box<D> box = {items.vector(in<"lower">, n), items.vector(in<"upper">, n)};
      const BoxMap<D> map(box, margin_of(items, n));
      for (int k = 0; k < items.extent(axis<'Q'>); ++k) {
        const Vector<D> d = items.vector({in<"directions">, k}, n);
        const Range<T> image = map.image(d.data());
        items.fail(!is_finite(image.lower) || !is_finite(image.upper), cause::kOutOfRange);
        T others = 0.0;
        for (int j = 0; j < n; ++j)
          others += select(d[j] == 0.0, 0.0, select(abs(d[j]) == 1.0, 1.0, 2.0));
        const T a = dot(d, box.lower), b = dot(d, box.upper);
        items.put({out<"lower">, k}, select(others <= 1.0, min(a, b), image.lower));
        items.put({out<"upper">, k}, select(others <= 1.0, max(a, b), image.upper));
      }
    }
  }
};

const Declarations<Start, Observe, Linearize, BoxImage> kDeclarations;

}  // namespace
}  // namespace ellipsa
