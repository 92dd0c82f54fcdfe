#pragma once

#include <memory>

#include "r2b2/classifier.hpp"
#include "r2b2/progress.hpp"

namespace r2b2 {

/// The model with the same labels, and with logits of an ordinary scale. Tiny ones drown in the
/// rounding of log-probabilities, and huge ones saturate, and either would blind the attacks. Its
/// first answer settles the factor, which is 1 for any ordinary model.
std::shared_ptr<Classifier> at_an_ordinary_scale(std::shared_ptr<Classifier> model,
                                                 Monitor monitor);

}  // namespace r2b2
