#include "results/tile.hpp"

namespace freemessage::detail {

size_t state_size(const StateLayout& layout) {
  size_t size = 0;
  for (const StateField& field : layout) size += field.size;
  return size;
}

std::vector<double> Tile::field(std::string_view name, size_t chain) const {
  std::vector<double> numbers;
  size_t first = 0;
  for (const StateField& each : layout) {
    for (size_t n = 0; each.name == name && n < each.size; ++n)
      numbers.push_back(at(first + n, chain));
    first += each.size;
  }
  return numbers;
}

void Tile::set_field(std::string_view name, size_t chain, std::span<const double> numbers) {
  size_t first = 0;
  for (const StateField& each : layout) {
    for (size_t n = 0; each.name == name && n < each.size; ++n) at(first + n, chain) = numbers[n];
    first += each.size;
  }
}

void Tile::continue_from(const Tile& stored) {
  step = stored.step;
  double* to = state.data();
  for (const StateField& field : layout) {
    const double* from = stored.state.data();
    for (const StateField& old : stored.layout) {
      if (old == field) std::copy_n(from, field.size * chains.size(), to);
      from += old.size * chains.size();
    }
    to += field.size * chains.size();
  }
}

}  // namespace freemessage::detail
