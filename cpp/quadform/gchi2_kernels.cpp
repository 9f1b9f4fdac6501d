// The distribution functions of the generalized chi-square.
#include "batch/declare.hpp"
#include "batch/readers.hpp"
#include "quadform/general.hpp"
#include "quadform/probabilities.hpp"
#include "quadform/quantile.hpp"

namespace ellipsa {
namespace {

constexpr Text kParameters = "weights(k|1), df(k|1), nc(k|1), normal_sd(), offset()";

/// Reads and checks the parameters of each group of items.
class Parameters : Names<kParameters> {
 public:
  Parameters(Items<Lanes>& items, Extension /*of*/)
      : items_(items), terms_(items.extent(axis<'k'>)) {}

  Form read() {
    const Form form = {terms_, items_.entry(in<"normal_sd">), items_.entry(in<"offset">)};
    Mask plain = form.sd == 0.0 && form.offset == 0.0;
    for (int i = 0; Term& term : terms_) {
      const Lanes w = items_.entry(in<"weights">, i);  // a term of weight zero is padding
      term = {w, select(w == 0.0, 1.0, items_.entry(in<"df">, i)),
              select(w == 0.0, 0.0, items_.entry(in<"nc">, i))};
      plain = plain && term.w >= 0.0 && term.df > 0.0 && term.nc >= 0.0 &&
              max(term.w, max(term.df, term.nc)) < kInf;
      ++i;
    }
    plain_ = all(plain);
    if (!plain_) check();
    return form;
  }

  /// Whether every lane has nonnegative weights, and neither a normal term nor an offset.
  bool plain() const { return plain_; }

 private:
  void check() {
    Mask padded = false;
    for (const Term& term : terms_) {
      items_.fail(!is_finite(term.w), cause::kNotFinite, in<"weights">);
      padded = padded || term.w == 0.0;
    }
    // The usual words would show the first bad entry, which may be padding.
    for (const Term& term : terms_) {
      items_.fail(padded && !(term.df > 0.0 && term.df < kInf),
                  "is not positive and finite for a term whose weight is not zero", in<"df">);
      items_.fail(!is_finite(term.df), cause::kNotFinite, in<"df">);
      items_.fail(term.df <= 0.0, cause::kNotPositive, in<"df">);
    }
    for (const Term& term : terms_) {
      items_.fail(padded && !(term.nc >= 0.0 && term.nc < kInf),
                  "is negative or not finite for a term whose weight is not zero", in<"nc">);
      items_.fail(!is_finite(term.nc), cause::kNotFinite, in<"nc">);
      items_.fail(term.nc < 0.0, cause::kNegative, in<"nc">);
    }
    read_nonnegative(items_, in<"normal_sd">);
    items_.scalar(in<"offset">);
  }

  Items<Lanes>& items_;
  std::vector<Term> terms_;
  bool plain_ = false;
};

struct Distribution : Kernel<"gchi2", kParameters +
                                          ", x(), quantity{cdf|sf|pdf}, log?, "
                                          "method{contour|laguerre}, contour_alone? -> value()"> {
  static void run(Items<Lanes>& items) {
    const Request request = {items.choice<Quantity>(option<"quantity">), items.flag(option<"log">),
                             items.choice<Method>(option<"method">),
                             items.flag(option<"contour_alone">)};
    const bool laguerre = request.method == Method::kLaguerre;
    Probabilities probabilities(items, out<"value">, request);
    Parameters parameters(items, signature);
    Tails tails = Tails::as_queued();
    General general(tails);
    while (items.next()) {
      const Lanes x = items.entry(in<"x">);
      const Form form = parameters.read();
      if (!parameters.plain()) {
        items.fail(is_finite(x) && !is_finite(x - form.offset), cause::kOutOfRange);
        if (laguerre) refuse_what_has_no_series(items, form);
      }
      if (parameters.plain() || laguerre) {
        probabilities.put(x - form.offset, form.terms, items.live());
        continue;
      }
      const bool density = request.quantity == Quantity::kDensity;
      const Outcome outcome = density
                                  ? general.log_density(x, form, items.live())
                                  : general.probability(x, request.quantity == Quantity::kUpperTail,
                                                        request.log, form, items.live());
      items.fail(!outcome.converged, cause::kUnconverged);
      items.put(out<"value">, density && !request.log ? exp(outcome.value) : outcome.value);
    }
    probabilities.finish();
  }

  static void refuse_what_has_no_series(Items<Lanes>& items, const Form& form) {
    for (const Term& term : form.terms) {
      items.fail(term.w < 0.0,
                 "has a negative entry, for which the Laguerre series has no form: "
                 "use the default, method='contour'",
                 in<"weights">);
    }
    items.fail(form.sd > 0.0,
               "is not zero, and the Laguerre series has no form for a normal term: "
               "use the default, method='contour'",
               in<"normal_sd">);
  }
};

struct Quantile : Kernel<"gchi2_quantile", kParameters + ", q(), upper? -> x()"> {
  static void run(Items<Lanes>& items) {
    Parameters parameters(items, signature);
    Tails tails;
    General general(tails);
    while (items.next()) {
      const Lanes q = items.entry(in<"q">);  // NaN gives NaN
      items.fail(q < 0.0 || q > 1.0, cause::kNotProbability, in<"q">);
      const Form form = parameters.read();
      const Outcome x = general.quantile(q, items.flag(option<"upper">), form, items.live());
      items.fail(!x.converged, cause::kUnconverged);
      items.put(out<"x">, x.value);
    }
  }
};

struct Moments : Kernel<"gchi2_moments", kParameters + " -> mean(), var()"> {
  static void run(Items<Lanes>& items) {
    Parameters parameters(items, signature);
    while (items.next()) {
      const Form form = parameters.read();
      // Large terms of opposite signs may cancel, so the mean is summed in twice the precision.
      Exact mean = {form.offset, 0.0};
      Lanes variance = square(form.sd);
      for (const auto& [w, df, nc] : form.terms) {
        for (const Exact& part : {two_product(w, df), two_product(w, nc)}) {
          const Exact next = two_sum(mean.value, part.value);
          mean = {next.value, mean.error + (next.error + part.error)};
        }
        variance += 2.0 * (w * (w * df)) + 4.0 * (w * (w * nc));
      }
      items.fail(is_nan(mean.value), cause::kOutOfRange);
      items.put(out<"mean">, mean.value + select(is_finite(mean.value), mean.error, 0.0));
      items.put(out<"var">, variance);
    }
  }
};

const Declarations<Distribution, Quantile, Moments> kDeclarations;

}  // namespace
}  // namespace ellipsa
