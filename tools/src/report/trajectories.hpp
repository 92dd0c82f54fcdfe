#pragma once

#include <string>

#include "tools/src/report/page.hpp"
#include "tools/src/results/json.hpp"

namespace r2b2 {

/// A map of a recorded episode of predator-prey.
Chart trajectories(const std::string& title, const Json& episode);

}  // namespace r2b2
