#include "batch/declare.hpp"
#include "quadform/reduction.hpp"

namespace ellipsa {
namespace {

constexpr auto kReduce = []<class D>(Items<Real<D>>& items, D n) {
  while (items.next()) {
    const auto mean = items.vector(0, n);
    const auto cov = read_semidefinite(items, 1, n);
    const auto A = items.matrix(2, n, n);
    const auto b = items.vector(3, n);
    const Reduced<D> form = reduce_form(mean, cov.factor, A, b, items.scalar(4));
    items.fail(!form.in_range, cause::kOutOfRange);
    items.fail(!form.converged, cause::kUnconverged);
    items.put(0, form.weights);
    items.put(1, Vector<D>(n, {}, 1.0));
    items.put(2, form.nc);
    items.put(3, form.sd);
    items.put(4, form.offset);
  }
};

const Declarations kDeclarations = [](Registry& registry) {
  declare<>(registry, "quadratic_form",
            "mean(n), cov(n,n), quadratic(n,n), linear(n|1), constant()"
            " -> weights(n), df(n), nc(n), normal_sd(), offset()",
            kReduce);
};

}  // namespace
}  // namespace ellipsa
