#include "results/tile.hpp"

namespace freemessage::detail {

size_t state_size(const StateLayout& layout) {
  size_t size = 0;
  for (const StateField& field : layout) size += field.size;
  return size;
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
