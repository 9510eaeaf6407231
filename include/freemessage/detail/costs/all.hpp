// The built-in costs.
#pragma once

#include "freemessage/detail/costs/lad.hpp"
#include "freemessage/detail/costs/logistic.hpp"
#include "freemessage/detail/costs/paper_ridge.hpp"
#include "freemessage/detail/costs/portfolio.hpp"
#include "freemessage/detail/costs/ridge.hpp"

/// X(name in a study, type, what it asks of the data)
#define FM_BUILT_IN_COSTS(X)         \
  X("paper-ridge", PaperRidge, none) \
  X("ridge", Ridge, target)          \
  X("lad", Lad, target)              \
  X("logistic", Logistic, labels)    \
  X("portfolio", Portfolio, returns)
