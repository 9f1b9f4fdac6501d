#include "bindings/declare.hpp"
#include "bindings/probability.hpp"
#include "quadform/quantile.hpp"

namespace ellipsa {
namespace {

/// Reads and checks weights, df and nc, which are the inputs from `first` on.
void read_terms(Items<Lanes>& items, int first, std::vector<Term>& terms) {
  terms.resize(items.extent(0));
  Mask fine = true;
  for (int i = 0; Term& term : terms) {
    term = {items.entry(first, i), items.entry(first + 1, i), items.entry(first + 2, i)};
    fine = fine && term.w >= 0.0 && term.df > 0.0 && term.nc >= 0.0 &&
           max(term.w, max(term.df, term.nc)) < kInf;
    ++i;
  }
  if (all(fine)) return;
  for (int input = first; const auto part : {&Term::w, &Term::df, &Term::nc}) {
    for (const Term& term : terms) {
      items.fail(!is_finite(term.*part), cause::kNotFinite, input);
      if (part == &Term::df) items.fail(term.df <= 0.0, cause::kNotPositive, input);
      items.fail(term.*part < 0.0, cause::kNegative, input);
    }
    ++input;
  }
}

void probability(Items<Lanes>& items) {
  Contour contour;
  std::vector<Term> terms;
  while (items.next()) {
    read_terms(items, 1, terms);
    put_probability(items, contour, items.entry(0), terms);
  }
}

void inverse(Items<Lanes>& items) {
  Contour contour;
  std::vector<Term> terms;
  while (items.next()) {
    const Lanes q = items.entry(0);
    items.fail(q < 0.0 || q > 1.0, cause::kNotProbability, 0);
    read_terms(items, 1, terms);
    const Outcome x = quantile(contour, q, items.flag(0), terms, items.live());
    items.fail(!x.converged, cause::kUnconverged);
    items.put(0, x.value);
  }
}

void moments(Items<Lanes>& items) {
  std::vector<Term> terms;
  while (items.next()) {
    read_terms(items, 0, terms);
    Lanes mean = 0.0, variance = 0.0;
    for (const auto& [w, df, nc] : terms) {
      mean += w * df + w * nc;
      variance += 2.0 * (w * (w * df)) + 4.0 * (w * (w * nc));
    }
    items.put(0, mean);
    items.put(1, variance);
  }
}

const Declarations kDeclarations = [](Registry& registry) {
  declare_on_lanes<probability>(registry, "gchi2",
                                "x(), weights(k|1), df(k|1), nc(k|1) -> value()");
  declare_on_lanes<inverse>(registry, "gchi2_quantile",
                            "q(), weights(k|1), df(k|1), nc(k|1) -> x()");
  declare_on_lanes<moments>(registry, "gchi2_moments",
                            "weights(k|1), df(k|1), nc(k|1) -> mean(), var()");
};

}  // namespace
}  // namespace ellipsa
