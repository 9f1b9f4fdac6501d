// From the names in a signature to numbers. All of it happens when compiling, so a wrong name is an
// error there, and a right one costs nothing.
#pragma once

#include "batch/signature.hpp"

namespace ellipsa {

/// A string as an argument of a template.
template <std::size_t N>
struct Text {
  constexpr Text() = default;
  constexpr Text(const char (&text)[N]) { std::copy_n(text, N, chars.begin()); }
  constexpr std::string_view view() const { return {chars.data(), N - 1}; }

  template <std::size_t M>
  constexpr Text<N + M - 1> operator+(const Text<M>& other) const {
    Text<N + M - 1> sum;
    std::copy_n(other.chars.begin(), M, std::copy_n(chars.begin(), N - 1, sum.chars.begin()));
    return sum;
  }
  template <std::size_t M>
  constexpr auto operator+(const char (&other)[M]) const {
    return *this + Text<M>(other);
  }

  std::array<char, N> chars{};
};

/// An array or a value of a signature. It converts to the port that a function asks for.
template <Side S>
struct Name {
  const Signature& signature;
  std::string_view text;
};

/// An array, or what is left of it at fixed places along its first core axes: {z, t} is step t of
/// a "z(T,m)". Outputs can be fixed along one axis, and inputs along two.
template <Side S>
struct Port {
  consteval Port(const Name<S>& name)
      : index(static_cast<short>(name.signature.find(S, name.text))) {
    if (name.signature.arrays[S][index].name.view() != name.text) {
      throw std::logic_error("this name is that of a value, not of an array");
    }
  }
  constexpr Port(Port whole, std::ptrdiff_t first) : first(first), index(whole.index), depth(1) {}
  constexpr Port(Port whole, std::ptrdiff_t first, int second)
      : first(first), second(second), index(whole.index), depth(2) {}

  // Small enough to be passed in registers.
  std::ptrdiff_t first = 0;
  int second = 0;
  short index, depth = 0;
};
using In = Port<kInput>;
using Out = Port<kOutput>;

struct Axis {
  int id;
};
struct Option {
  int index;
};

/// The arrays of a value of the first type in `Layouts`: `E / "center"` is one of them.
template <Side S, Text Layouts>
class Whole {
  static constexpr auto kType = Layouts.view().substr(0, Layouts.view().find(' '));
  static constexpr auto kAlone = Word<80>::of("v:", kType, "(n) -> v:", kType, "(n)");
  static constexpr Signature kOwn{kAlone, Layouts.view()};

  struct Part {
    consteval Part(const char* name) : offset(kOwn.find(S, Word<48>::of("v.", name))) {}
    int offset;
  };

 public:
  consteval Whole(const Name<S>& name)
      : first_(Name<S>{name.signature,
                       Word<48>::of(name.text, kOwn.arrays[S][0].name.view().substr(1))}) {
    for (int i = first_.index; const Parameter& own : kOwn.arrays[S]) {
      if (name.signature.find(S, Word<48>::of(name.text, own.name.view().substr(1))) != i++) {
        throw std::logic_error("this value has another layout");
      }
    }
  }
  /// A value within another, which starts at this port.
  explicit constexpr Whole(Port<S> first) : first_(first) {}
  constexpr Whole(Whole whole, std::ptrdiff_t at) : first_(whole.first_, at) {}

  constexpr Port<S> operator/(Part part) const {
    Port<S> port = first_;
    port.index = static_cast<short>(port.index + part.offset);
    return port;
  }

 private:
  Port<S> first_;
};
template <Text Layouts>
using InValue = Whole<kInput, Layouts>;
template <Text Layouts>
using OutValue = Whole<kOutput, Layouts>;

/// Derive from this to use the names of a signature.
template <Text Source, Text... Layouts>
struct Names {
  static constexpr auto kLayouts = (Text("") + ... + Layouts);
  static constexpr Signature signature{Source.view(), kLayouts.view()};

  template <Text Which>
  static constexpr Name<kInput> in{signature, Which.view()};
  template <Text Which>
  static constexpr Name<kOutput> out{signature, Which.view()};
  template <char Letter>
  static constexpr Axis axis{signature.axis(Letter)};
  template <Text Which>
  static constexpr Option option{signature.option(Which.view())};

  /// Code that several kernels share is written on the names with which their signatures start,
  /// and takes this proof that they do.
  struct Extension {
    consteval Extension(const Signature& whole) {
      const auto names = [](const auto& a, const auto& b) {
        return std::string_view(a.name) == std::string_view(b.name);
      };
      const auto& inputs = signature.arrays[kInput];
      const auto& options = signature.options;
      if (!std::equal(inputs.begin(), inputs.end(), whole.arrays[kInput].begin(), names) ||
          !std::equal(options.begin(), options.end(), whole.options.begin(), names) ||
          !whole.letters.view().starts_with(signature.letters)) {
        throw std::logic_error("this signature starts with other names");
      }
    }
  };
};

}  // namespace ellipsa
