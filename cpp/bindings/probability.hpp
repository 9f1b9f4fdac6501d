// What the kernels that end in a tail of the generalized chi-square share.
#pragma once

#include "batch/items.hpp"
#include "quadform/laguerre.hpp"

namespace ellipsa {

/// Options 0 to 2 of such a kernel.
struct Request {
  explicit Request(const Cursor& items)
      : quantity(static_cast<Quantity>(items.option(0))),
        log(items.flag(1)),
        series(items.flag(2)) {}

  Quantity quantity;
  bool log, series;
};

/// Computes what was requested at x, and writes it to output 0.
template <class T>
void put_probability(Items<T>& items, Contour& contour, Lanes x, Terms terms) {
  const Request request(items);
  const Mask live = to_lanes(items.live()), upper = request.quantity == Quantity::kUpperTail;
  Outcome outcome{};
  if (request.series || request.quantity == Quantity::kDensity) {
    outcome = request.series ? laguerre_log(contour, request.quantity, x, terms, live)
                             : contour.log_density(x, terms, live);
    if (!request.log) outcome.value = exp(outcome.value);
  } else {
    const Tail tail = contour.tail(x, terms, live);
    outcome = {request.log ? tail.log_probability(upper) : tail.probability(upper), tail.converged};
  }
  items.fail(from_lanes<T>(!outcome.converged),
             request.series ? cause::kSeriesRefused : cause::kUnconverged);
  items.put(0, from_lanes<T>(outcome.value));
}

}  // namespace ellipsa
