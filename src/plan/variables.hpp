// The [[variable]] tables, which say coordinate by coordinate what domain.* says for all at once.
#pragma once

#include "cost/cost.hpp"
#include "study/variable.hpp"

namespace freemessage::detail {

/// The position of a name that `key` gives. Throws InputError if there is none.
size_t coordinate_named(const ConfigView& view, const std::string& key, const std::string& name,
                        const std::vector<std::string>& names);

struct Variables {
  std::vector<Variable> declared, converted;

  Variables() = default;
  Variables(ConfigView& view, const std::vector<std::string>& names, const Cost& cost);

  /// Narrows bounds in the user's units, and gives them in the solver's.
  void narrow(std::span<double> lower, std::span<double> upper) const;
  /// `integer` has a mark for each coordinate, or is empty.
  void mark_integers(std::vector<bool>& integer, size_t dimension) const;
  /// In the user's units: each variable's own start, or else the middle of its range.
  void fill_start(ConfigView& view, std::span<double> start) const;

 private:
  std::map<size_t, std::string> spellings_;  // of each coordinate's name, in its keys
};

}  // namespace freemessage::detail
