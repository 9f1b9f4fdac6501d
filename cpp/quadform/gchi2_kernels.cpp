#include "batch/declare.hpp"
#include "quadform/general.hpp"
#include "quadform/probabilities.hpp"
#include "quadform/quantile.hpp"

namespace ellipsa {
namespace {

/// The parameters of a group of items. They are `plain` if every lane has nonnegative weights and
/// neither a normal term nor an offset.
struct Parameters {
  Form form;
  bool plain;
};

/// Reads and checks weights, df, nc, normal_sd and offset, which are the inputs from `first` on.
Parameters read_form(Items<Lanes>& items, int first, std::vector<Term>& terms) {
  terms.resize(items.extent(0));
  const Form form = {terms, items.entry(first + 3), items.entry(first + 4)};
  Mask plain = form.sd == 0.0 && form.offset == 0.0;
  for (int i = 0; Term& term : terms) {
    term = {items.entry(first, i), items.entry(first + 1, i), items.entry(first + 2, i)};
    plain = plain && term.w >= 0.0 && term.df > 0.0 && term.nc >= 0.0 &&
            max(term.w, max(term.df, term.nc)) < kInf;
    ++i;
  }
  if (all(plain)) return {form, true};
  for (int input = first; const auto part : {&Term::w, &Term::df, &Term::nc}) {
    for (const Term& term : terms) {
      items.fail(!is_finite(term.*part), cause::kNotFinite, input);
      if (part == &Term::df) items.fail(term.df <= 0.0, cause::kNotPositive, input);
      if (part == &Term::nc) items.fail(term.nc < 0.0, cause::kNegative, input);
    }
    ++input;
  }
  items.fail(items.scalar(first + 3) < 0.0, cause::kNegative, first + 3);
  items.scalar(first + 4);
  return {form, false};
}

void refuse_what_has_no_series(Items<Lanes>& items, const Form& form) {
  for (const Term& term : form.terms) {
    items.fail(term.w < 0.0,
               "has a negative entry, for which the Laguerre series has no form: "
               "use the default, method='contour'",
               1);
  }
  items.fail(form.sd > 0.0,
             "is not zero, and the Laguerre series has no form for a normal term: "
             "use the default, method='contour'",
             4);
}

void probability(Items<Lanes>& items) {
  const Request request = Request::of(items);
  const bool laguerre = request.method == Method::kLaguerre;
  Probabilities probabilities(items, request);
  Tails tails;
  General general(tails);
  std::vector<Term> terms;
  while (items.next()) {
    const Lanes x = items.entry(0);
    const auto [form, plain] = read_form(items, 1, terms);
    if (!plain) {
      items.fail(is_finite(x) && !is_finite(x - form.offset), cause::kOutOfRange);
      if (laguerre) refuse_what_has_no_series(items, form);
    }
    if (plain || laguerre) {
      probabilities.put(x - form.offset, terms, items.live());
      continue;
    }
    const bool density = request.quantity == Quantity::kDensity;
    const Outcome outcome = density
                                ? general.log_density(x, form, items.live())
                                : general.probability(x, request.quantity == Quantity::kUpperTail,
                                                      request.log, form, items.live());
    items.fail(!outcome.converged, cause::kUnconverged);
    items.put(0, density && !request.log ? exp(outcome.value) : outcome.value);
  }
  probabilities.finish();
}

void inverse(Items<Lanes>& items) {
  Tails tails;
  General general(tails);
  std::vector<Term> terms;
  while (items.next()) {
    const Lanes q = items.entry(0);
    items.fail(q < 0.0 || q > 1.0, cause::kNotProbability, 0);
    const Form form = read_form(items, 1, terms).form;
    const Outcome x = general.quantile(q, items.flag(0), form, items.live());
    items.fail(!x.converged, cause::kUnconverged);
    items.put(0, x.value);
  }
}

void moments(Items<Lanes>& items) {
  std::vector<Term> terms;
  while (items.next()) {
    const Form form = read_form(items, 0, terms).form;
    // Large terms of opposite signs may cancel, so the mean is summed in twice the precision.
    Exact mean = {form.offset, 0.0};
    Lanes variance = square(form.sd);
    for (const auto& [w, df, nc] : terms) {
      for (const Exact& part : {two_product(w, df), two_product(w, nc)}) {
        const Exact next = two_sum(mean.value, part.value);
        mean = {next.value, mean.error + (next.error + part.error)};
      }
      variance += 2.0 * (w * (w * df)) + 4.0 * (w * (w * nc));
    }
    items.fail(is_nan(mean.value), cause::kOutOfRange);
    items.put(0, mean.value + select(is_finite(mean.value), mean.error, 0.0));
    items.put(1, variance);
  }
}

const Declarations kDeclarations = [](Registry& registry) {
  declare_on_lanes<probability>(
      registry, "gchi2", "x(), weights(k|1), df(k|1), nc(k|1), normal_sd(), offset() -> value()");
  declare_on_lanes<inverse>(registry, "gchi2_quantile",
                            "q(), weights(k|1), df(k|1), nc(k|1), normal_sd(), offset() -> x()");
  declare_on_lanes<moments>(
      registry, "gchi2_moments",
      "weights(k|1), df(k|1), nc(k|1), normal_sd(), offset() -> mean(), var()");
};

}  // namespace
}  // namespace ellipsa
