#pragma once

#include "freemessage/detail/methods/adaptive.hpp"
#include "freemessage/detail/methods/free_message.hpp"
#include "freemessage/detail/methods/message.hpp"
#include "freemessage/detail/methods/sgd.hpp"

namespace freemessage::detail {

/// Calls `f` with an object of the method's type.
template <class Function>
FM_DEVICE void with_method(Method method, Function f) {
  switch (method) {
    case Method::free_message: return f(FreeMessage{});
    case Method::message: return f(Message{});
    case Method::sgd: return f(Sgd{});
    case Method::adaptive: return f(Adaptive{});
  }
}

/// Independent samples in each item of a minibatch.
FM_DEVICE constexpr int sides(Method method) {
  return method == Method::free_message || method == Method::message ? 2 : 1;
}

FM_DEVICE constexpr bool uses_gradient(Method method) {
  return method == Method::message || method == Method::sgd;
}

/// A gradient counts as one evaluation.
FM_DEVICE constexpr u64 evaluations_per_step(const Shape& shape) {
  return static_cast<u64>(sides(shape.method)) * shape.batch *
         (uses_gradient(shape.method) ? 1 : shape.directions + 1);
}

}  // namespace freemessage::detail
