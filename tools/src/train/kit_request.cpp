#include "train/kit_request.hpp"

#include "diagnose/diagnosis.hpp"
#include "train/defender_fitting.hpp"

namespace r2b2 {

FittedKit run(KitRequest request, Inputs& inputs, const Context& context) {
  inputs.split = Split::kTrain;
  const LabeledData loaded = load_labeled_data(inputs, context);
  // A witness that learns other labels than the model gives would only ever contradict it.
  std::ignore = diagnose(loaded, inputs, loaded.model.opaque, context);
  request.options.device = inputs.conventions.device;
  request.options.model_id = inputs.model_id();
  return fit_kit(loaded.model.classifier,
                 sample_of(loaded.data, request.images.value_or(loaded.data.size())),
                 request.options, context.monitor);
}

}  // namespace r2b2
