#pragma once

#include <memory>
#include <string>

#include "r2b2/defender.hpp"

namespace r2b2 {

/// Wraps a model in the defenses that `spec` names, as `--defense` does: "jpeg+noise:sigma=0.05".
/// A query passes them from left to right. `options` gives the seed, and is the base for r2b2.
std::shared_ptr<Classifier> make_defense(const std::string& spec, std::shared_ptr<Classifier> model,
                                         const DefenderOptions& options = {});

}  // namespace r2b2
