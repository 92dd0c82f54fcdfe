#pragma once

#include <optional>
#include <string>

#include "diagnose/remedy.hpp"
#include "runs/selection.hpp"

namespace r2b2 {

/// The flags that put a remedy into effect. Nothing for a class order, which needs a file.
std::optional<std::string> flags_of(const Remedy& remedy, const LabeledData& loaded,
                                    const LabelOptions& given);

/// Explains a finding to the user. The finding must have a remedy.
std::string explanation(const Finding& finding, const LabeledData& loaded,
                        const LabelOptions& given);

/// Looks for the cause of low clean accuracy. A far better setting is an InputError, and a somewhat
/// better one a warning. Where the user chose that very setting, both are warnings.
///
/// A model file is examined at once. Any other model is the caller's, and is examined only once
/// the run's own clean answers are poor. An `opaque` one gets no call for this at all.
DataCheck diagnose(const LabeledData& loaded, const Inputs& inputs, bool opaque,
                   const Context& context);

}  // namespace r2b2
