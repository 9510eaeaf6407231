// The C++ API. Names in freemessage::detail, and headers under detail/ and kernels/, are not part
// of it.
#pragma once

#include "freemessage/analysis.hpp"
#include "freemessage/ask_tell.hpp"
#include "freemessage/batch_cost.hpp"
#include "freemessage/error.hpp"
#include "freemessage/result.hpp"
#include "freemessage/run.hpp"
#include "freemessage/study.hpp"

namespace fm = freemessage;
