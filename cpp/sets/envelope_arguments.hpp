// An envelope as one argument of an estimator's kernel: 2 n^2 + n + 1 numbers, all zero for none.
#pragma once

#include "batch/items.hpp"
#include "sets/envelope.hpp"

namespace ellipsa {

/// Calls visit(k, number) for each number of the envelope.
template <class E, class Visit>
void each_number(E& envelope, const Visit& visit) {
  int k = 0;
  visit(k++, envelope.count);
  for (int i = 0; i < envelope.center.size(); ++i) visit(k++, envelope.center[i]);
  for (int i = 0; i < envelope.image.size(); ++i) visit(k++, envelope.image[i]);
  for (int i = 0; i < envelope.noise.size(); ++i) visit(k++, envelope.noise[i]);
}

template <class D>
[[gnu::noinline]] Envelope<D> read_envelope(Items<Real<D>>& items, In input, D n) {
  Envelope<D> envelope = {Vector<D>(n), Matrix<D>(n, n), Matrix<D>(n, n), 0.0};
  each_number(envelope, [&](int k, Real<D>& number) { number = items.scalar({input, k}); });
  return envelope;
}

/// One that has overflowed is written as none, which the next step treats in the same way.
template <class D>
[[gnu::noinline]] void put_envelope(Items<Real<D>>& items, Out output,
                                    const Envelope<D>& envelope) {
  const Truth<D> usable = envelope.usable();
  each_number(envelope, [&](int k, const Real<D>& number) {
    items.put({output, k}, select(usable, number, 0.0));
  });
}

}  // namespace ellipsa
