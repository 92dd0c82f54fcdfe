#pragma once

#include <filesystem>
#include <functional>
#include <memory>
#include <string>
#include <vector>

#include "inputs/inputs.hpp"

// The models from which attackers take gradients.
namespace r2b2 {

void describe_surrogates(Settings& settings, std::vector<std::filesystem::path>& files);

/// Throws InputError unless the model has gradients. `use` is the flag that needs them.
void require_gradients(const ProbedModel& model, const std::string& name, const std::string& use);

/// Opens each, checks that it fits the data and has the victim's classes, and notes their checksum.
std::vector<std::shared_ptr<Classifier>> open_surrogates(const std::vector<ModelSource>& sources,
                                                         Inputs& inputs, const Dataset& data,
                                                         const Classifier& victim,
                                                         const Context& context);

/// The gradient of a label's margin over the best other class.
std::function<Image(const Image&, int label)> margin_gradient_of(std::shared_ptr<Classifier> model);

}  // namespace r2b2
