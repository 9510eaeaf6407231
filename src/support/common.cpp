#include "support/common.hpp"

namespace freemessage::detail {

void throw_input_error(fmt::string_view format, fmt::format_args args) {
  throw InputError(fmt::vformat(format, args));
}

void throw_run_error(fmt::string_view format, fmt::format_args args) {
  throw RunError(fmt::vformat(format, args));
}

}  // namespace freemessage::detail
