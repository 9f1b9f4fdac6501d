// From a quadratic form of a Gaussian to the parameters of its distribution.
#include "batch/declare.hpp"
#include "batch/readers.hpp"
#include "quadform/reduction.hpp"

namespace ellipsa {
namespace {

struct Reduce : Kernel<"quadratic_form",
                       "mean(n), cov(n,n), quadratic(n,n), linear(n|1), constant()"
                       " -> weights(n), df(n), nc(n), normal_sd(), offset()"> {
  template <class D>
  static void run(Items<Real<D>>& items, D n) {
    while (items.next()) {
      const auto mean = items.vector(in<"mean">, n);
      const auto root = read_semidefinite(items, in<"cov">, n).factor;
      const auto A = items.matrix(in<"quadratic">, n, n);
      const auto b = items.vector(in<"linear">, n);
      const Reduced<D> form = reduce_form(mean, root, A, b, items.scalar(in<"constant">));
      items.fail(!form.in_range, cause::kOutOfRange);
      items.fail(!form.converged, cause::kUnconverged);
      items.put(out<"weights">, form.weights);
      items.put(out<"df">, Vector<D>(n, {}, 1.0));
      items.put(out<"nc">, form.nc);
      items.put(out<"normal_sd">, form.sd);
      items.put(out<"offset">, form.offset);
    }
  }
};

const Declarations<Reduce> kDeclarations;

}  // namespace
}  // namespace ellipsa
