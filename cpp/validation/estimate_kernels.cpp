// Checked copies of the bounded error of an estimate.
#include "batch/declare.hpp"
#include "batch/readers.hpp"

namespace ellipsa {
namespace {

// The entries of a matrix fix an axis of relative thickness t only to about n eps/t. Where that
// exceeds the slack of the boundary, the factor is rounded up. A flat one needs nothing: it has the
// thickness of sets/flat.hpp.
struct Bound : Kernel<"copy_bound", "bound(n,n) -> matrix(n,n), factor(n,n)"> {
  using Unrolled = Sizes<2, 3>;
  template <class D>
  static void run(Items<Real<D>>& items, D n) {
    constexpr double kThin = 1e-3;
    while (items.next()) {
      const auto [matrix, F] = read_semidefinite(items, in<"bound">, n);
      const Vector<D> reach = diagonal_roots(matrix);
      const Truth<D> thin = !is_flat(F) && !clearly_regular(F, reach, kThin);
      const Real<D> added = std::sqrt(2 * noise_level(n));
      items.put(out<"matrix">, matrix);
      items.put(out<"factor">, any(thin) ? select(thin, thickened(F, added * reach), F) : F);
    }
  }
};

// Any other center could be a bias or a place, and the two differ in sign.
struct Centered : Kernel<"copy_value_of_bound", "value(n), center(n) -> value(n)"> {
  static void run(auto& items, auto n) {
    while (items.next()) {
      const auto value = items.vector(in<"value">, n), center = items.vector(in<"center">, n);
      items.fail(max_abs(center) > 0.0 && max_abs(center - value) > 0.0,
                 "is centered neither at zero nor at the value, exactly: take its center as the "
                 "value, or give only its shape_matrix",
                 in<"center">);
      items.put(out<"value">, value);
    }
  }
};

const Declarations<Bound, Centered> kDeclarations;

}  // namespace
}  // namespace ellipsa
