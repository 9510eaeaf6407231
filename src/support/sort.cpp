#include "support/sort.hpp"

namespace freemessage::detail {

void sort_numbers(std::vector<double>& values) {
  std::erase_if(values, [](double value) { return std::isnan(value); });
  std::sort(values.begin(), values.end());
}

}  // namespace freemessage::detail
