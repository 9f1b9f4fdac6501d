// A kernel's signature: what it takes and gives, by name. It is parsed when compiling.
//
//   "ellipsoid:Ellipsoid(n), offset(n|1)=0, log?, method{fast|sure} -> mass(), inside?()"
//
//   x(m,n)    an array with its core axes. A lower-case letter is the dimension of a space, `k`
//             counts terms, a capital counts anything else, and a digit is a fixed length.
//   |1        its last axis may broadcast
//   =0 =1 =I  it may be absent, and then holds zeros, ones or the identity
//   x?()      a verdict
//   x:Type(n) all the arrays of a value, as its layout lists them. Axes before the last are put in
//             front of each array's own.
//   x  x?  x{a|b}   an option, which is the same for all items: a number, a flag or a choice
//
// Layouts have the form "Type = center(n), factor(n,n);". A verdict in a layout is only ever
// written, and an array that may be absent is only ever read.
#pragma once

#include <algorithm>
#include <array>
#include <cstddef>
#include <stdexcept>
#include <string_view>

namespace ellipsa {

inline constexpr int kMostArrays = 32;  ///< on each side
inline constexpr int kMostExtents = 12;
inline constexpr int kMostCoreAxes = 4;
inline constexpr int kMostOptions = 8;

/// A list of bounded length, for constant expressions.
template <class T, int Capacity>
struct List {
  std::array<T, Capacity> items{};
  int size = 0;

  constexpr void push_back(const T& item) { items.at(size++) = item; }
  constexpr const T* begin() const { return items.data(); }
  constexpr const T* end() const { return items.data() + size; }
  constexpr const T& operator[](int i) const { return items[i]; }
};

template <int Capacity>
struct Word : List<char, Capacity> {
  template <class... Parts>
  static constexpr Word of(const Parts&... parts) {
    Word word;
    for (const std::string_view part : {std::string_view(parts)...}) {
      for (const char c : part) word.push_back(c);
    }
    return word;
  }
  constexpr std::string_view view() const { return {this->begin(), this->end()}; }
  constexpr operator std::string_view() const { return view(); }
};

struct Parameter {
  Word<48> name;   ///< such as "state.support.center"
  Word<80> route;  ///< the same with its types: "state:State.support:Ellipsoid.center"
  Word<kMostCoreAxes> axes;
  int leading = 0;  ///< how many of the axes belong to the batch of the value that holds it
  char absent = 0;  ///< '0', '1' or 'I', if it may be
  bool broadcasts = false, is_verdict = false;
};

struct Setting {
  std::string_view name, choices;  ///< the choices are parted by '|'
  bool is_flag = false;
};

enum Side { kInput, kOutput };

struct Signature {
  constexpr Signature(std::string_view text, std::string_view layouts) {
    const std::size_t arrow = std::min(text.find("->"), text.size());
    parse(kInput, text.substr(0, arrow), layouts, {}, "n");
    parse(kOutput, text.substr(std::min(arrow + 2, text.size())), layouts, {}, "n");
  }

  /// The number of the array `name`, or of the first one of the value `name`.
  constexpr int find(Side side, std::string_view name) const {
    for (int i = 0; i < arrays[side].size; ++i) {
      const std::string_view own = arrays[side][i].name;
      if (own.starts_with(name) && (own == name || own[name.size()] == '.')) return i;
    }
    throw std::logic_error("the signature lacks this name");
  }
  constexpr int axis(char letter) const {
    for (int i = 0; i < letters.size; ++i) {
      if (letters[i] == letter) return i;
    }
    throw std::logic_error("the signature lacks this axis");
  }
  constexpr int option(std::string_view name) const {
    for (int i = 0; i < options.size; ++i) {
      if (options[i].name == name) return i;
    }
    throw std::logic_error("the signature lacks this option");
  }

  std::array<List<Parameter, kMostArrays>, 2> arrays;  ///< by Side
  List<Setting, kMostOptions> options;
  Word<kMostExtents> letters;  ///< of the axes, in order of first appearance

 private:
  static constexpr std::size_t kNone = std::string_view::npos;

  /// Takes the text up to the first of `ends` off the front.
  static constexpr std::string_view take(std::string_view& text, std::string_view ends) {
    const std::string_view head = text.substr(0, text.find_first_of(ends));
    text.remove_prefix(head.size());
    return head;
  }
  static constexpr bool skip(std::string_view& text, char c) {
    const bool found = text.starts_with(c);
    text.remove_prefix(found ? 1 : 0);
    return found;
  }

  static constexpr std::string_view layout_of(std::string_view type, std::string_view layouts) {
    for (; !layouts.empty(); skip(layouts, ';')) {
      std::string_view layout = take(layouts, ";");
      if (take(layout, " ") == type) return layout.substr(2);
    }
    throw std::logic_error("no layout was given for this type");
  }

  /// Parses a list that stands within the value `outer`, whose dimension is called `n`.
  constexpr void parse(Side side, std::string_view text, std::string_view layouts,
                       const Parameter& outer, std::string_view n) {
    while (!text.empty()) {
      if (skip(text, ' ') || skip(text, ',')) continue;
      const std::string_view name = take(text, ":?({, ");
      const std::string_view type = skip(text, ':') ? take(text, "(") : "";
      Parameter next = outer;
      next.is_verdict = skip(text, '?');
      if (!skip(text, '(')) {
        options.push_back({name, skip(text, '{') ? take(text, "}") : "", next.is_verdict});
        skip(text, '}');
        continue;
      }
      std::string_view axes = take(text, ")");
      next.broadcasts = axes.ends_with("|1");
      for (const char letter : take(axes, "|")) {
        if (letter != ',') next.axes.push_back(letter == 'n' ? n.front() : letter);
      }
      skip(text, ')');
      if (skip(text, '=')) next.absent = take(text, ", ").front();
      next.name = next.name.of(outer.name, name, type.empty() ? "" : ".");
      if (type.empty()) {
        next.route = next.route.of(outer.route, name);
        add(side, next, outer.name.size > 0);
        continue;
      }
      next.route = next.route.of(outer.route, name, ":", type, ".");
      const char own = next.axes.size > outer.axes.size ? next.axes[--next.axes.size] : 'n';
      next.leading = next.axes.size;
      parse(side, layout_of(type, layouts), layouts, next, {&own, 1});
    }
  }

  constexpr void add(Side side, const Parameter& parameter, bool in_layout) {
    if (in_layout && (side == kInput ? parameter.is_verdict : parameter.absent != 0)) return;
    arrays[side].push_back(parameter);
    for (const char letter : parameter.axes) {
      if (letters.view().find(letter) == kNone) letters.push_back(letter);
    }
  }
};

}  // namespace ellipsa
